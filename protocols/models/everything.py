"""Describes all ratings of one context, as only a Ledger has them."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

from protocols.limits import MAX_INDEXED
from protocols.records.history import History
from protocols.records.history_set import HistorySet


class Follower(Protocol):
    def update(self, changed: dict[str, set[str]]) -> None:
        """Catches up with these raters' histories of these subjects, which changed or left."""


F = TypeVar("F", bound=Follower)


class Everything(dict[str, HistorySet]):
    """Maps each rater to its histories. A global model follows the changes to them."""

    def __init__(self) -> None:
        super().__init__()
        self.about: dict[str, HistorySet] = {}
        self._followers: dict[Hashable, tuple[Any, Hashable, dict[str, set[str]]]] = {}

    def index(self, rater: str, subject: str, history: History) -> None:
        rated = self[rater]
        if history.withdrawn_good:
            self._followers.clear()  # the subject or the rater may be gone from their graphs
        is_full = self._followers and len(rated.whole) >= MAX_INDEXED and subject not in rated
        before = set(rated) if is_full else None
        rated.put(subject, history, MAX_INDEXED)
        for _, _, changed in self._followers.values():
            changed.setdefault(rater, set()).add(subject)
            if before:
                changed[rater] |= before - rated.keys()

    def follow(self, key: Hashable, make: Callable[[], F], version: Hashable = None) -> F:
        """Returns the follower kept under `key`, up to date. Another `version` makes it anew."""
        if key not in self._followers or self._followers[key][1] != version:
            unseen = {rater: set(rated) for rater, rated in self.items() if rated}
            self._followers[key] = make(), version, unseen
        follower: F
        follower, _, changed = self._followers[key]
        if changed:
            follower.update(changed)
            changed.clear()
        return follower
