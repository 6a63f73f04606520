"""All ratings of one context, as only a Ledger has them."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

from protocols.limits import MAX_INDEXED
from protocols.records.history import History
from protocols.records.shelf import Shelf


class Follower(Protocol):
    def update(self, changed: dict[str, set[str]]) -> None:
        """Catch up with these raters' histories of these subjects, which changed or left."""


F = TypeVar("F", bound=Follower)


class Everything(dict[str, Shelf]):
    """Every rater's shelf. A global model follows the changes, and so never reads it all twice."""

    def __init__(self) -> None:
        super().__init__()
        self.about: dict[str, Shelf] = {}
        self._followers: dict[Hashable, tuple[Any, Hashable, dict[str, set[str]]]] = {}

    def index(self, rater: str, subject: str, history: History) -> None:
        shelf = self[rater]
        if history.withdrawn_good:
            self._followers.clear()  # the subject or the rater may be gone from their graphs
        crowded = self._followers and len(shelf.whole) >= MAX_INDEXED and subject not in shelf
        before = set(shelf) if crowded else None
        shelf.put(subject, history, MAX_INDEXED)
        for _, _, changed in self._followers.values():
            changed.setdefault(rater, set()).add(subject)
            if before:
                changed[rater] |= before - shelf.keys()

    def follow(self, key: Hashable, make: Callable[[], F], version: Hashable = None) -> F:
        """The follower kept under `key`, brought up to date. Another `version` makes it anew."""
        if key not in self._followers or self._followers[key][1] != version:
            rated = {rater: set(shelf) for rater, shelf in self.items() if shelf}
            self._followers[key] = make(), version, rated
        follower: F
        follower, _, changed = self._followers[key]
        if changed:
            follower.update(changed)
            changed.clear()
        return follower
