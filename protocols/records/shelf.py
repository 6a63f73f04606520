"""The histories found under one key, and the rule that bounds a rater's."""

from collections.abc import Callable, Hashable, Mapping
from heapq import nlargest
from itertools import count
from typing import Any, Literal, TypeVar

from protocols.records.history import History

T = TypeVar("T")
Kind = Literal["subject", "rater"]  # whose shelf it is, and so what its key names

_stamps = count()


class Shelf(dict[str, History]):
    """A subject's histories by rater, or a rater's by subject.

    Models only read it. Its order differs between peers, so no result may depend on that order.
    `stamp` is unique to this shelf with this content: a cheap key for caches.
    """

    __slots__ = ("_derived", "_each", "stamp")

    def __init__(self, histories: Mapping[str, History] | None = None) -> None:
        super().__init__(histories or ())
        self.stamp = next(_stamps)
        self._derived: dict[Hashable, Any] = {}
        self._each: tuple[Hashable, dict[str, Any]] | None = None

    def put(self, name: str, history: History, most: int | None = None) -> None:
        """Set a history. Past `most`, the one rated longest ago leaves."""
        self[name] = history
        if self._each:
            self._each[1].pop(name, None)
        if most is not None and len(self) > most:
            del self[min([(held.last, other) for other, held in self.items()])[1]]
        self.stamp = next(_stamps)
        self._derived.clear()

    def derive(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, remembered until the shelf changes."""
        try:
            value: T = self._derived[key]
        except KeyError:
            if len(self._derived) >= 64:
                self._derived.clear()
            value = self._derived[key] = compute()
        return value

    def derive_each(self, key: Hashable, compute: Callable[[str, History], T]) -> list[T]:
        """`compute(name, history)` for all. The latest key's are remembered until each changes."""
        each = self._each
        known = each[1] if each and each[0] == key else {}
        fresh = {name: known.get(name) or compute(name, held) for name, held in self.items()}
        self._each = key, fresh
        return list(fresh.values())


def most_recent(histories: Mapping[str, History], most: int) -> Shelf:
    """The shelf that `put` with this bound arrives at, in any order."""
    if len(histories) <= most:
        return Shelf(histories)
    return Shelf(dict(nlargest(most, histories.items(), key=lambda item: (item[1].last, item[0]))))
