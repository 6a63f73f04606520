"""Holds the histories found under one key, and bounds how many one rater may have."""

from collections.abc import Callable, Hashable, Mapping
from heapq import heappop, heappush, nlargest
from itertools import count
from typing import Any, Literal, TypeVar

from protocols.limits import MAX_INDEXED
from protocols.records.history import History
from protocols.records.retraction import as_said, standing

T = TypeVar("T")
Kind = Literal["subject", "rater"]  # whose histories they are, and so what their key names

_stamps = count()


class HistorySet(dict[str, History]):
    """A HistorySet has a subject's histories by rater, or a rater's by subject, less retractions.

    Models only read it. Its order differs between peers, so no result may depend on that order.
    `stamp` is unique to this set with this content, so it is a cheap key for caches.
    """

    __slots__ = ("_by_age", "_derived", "_each", "_retracted", "stamp")

    def __init__(self, histories: Mapping[str, History] | None = None) -> None:
        super().__init__(histories or ())
        self.stamp = next(_stamps)
        self._by_age: list[tuple[float, str]] = []  # a heap, once the set has been full
        self._derived: dict[Hashable, Any] = {}
        self._each: tuple[Hashable, dict[str, Any]] | None = None
        self._retracted = {name: held for name, held in self.items() if held.withdrawn_good}
        for name, history in self._retracted.items():
            self._show(name, history)

    @property
    def whole(self) -> Mapping[str, History]:
        """Returns the histories as they were signed, from which to make another set."""
        return self.derive("whole", lambda: self | self._retracted) if self._retracted else self

    @property
    def said(self) -> "HistorySet":
        """Includes what was retracted. Judge raters by this, or a liar could wipe its record."""
        if not self._retracted:
            return self
        return self.derive("said", self._with_retracted)

    def without(self, names: frozenset[str]) -> "HistorySet":
        if self.whole.keys().isdisjoint(names):
            return self
        kept = (pair for pair in self.whole.items() if pair[0] not in names)
        return self.derive(names, lambda: HistorySet(dict(kept)))

    def put(self, name: str, history: History, most: int | None = None) -> None:
        """Sets a history. Past `most`, the one rated longest ago leaves."""
        self._retracted.pop(name, None)
        if history.withdrawn_good:
            self._retracted[name] = history
        self._show(name, history)
        if self._each:
            self._each[1].pop(name, None)
        if self._by_age:
            heappush(self._by_age, (history.last, name))
        if most is not None and (self._by_age or len(self) + len(self._retracted) > most):
            self._trim(most)
        self.stamp = next(_stamps)
        self._derived.clear()

    def derive(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Returns `compute()`, and remembers it until the set changes."""
        try:
            value: T = self._derived[key]
        except KeyError:
            if len(self._derived) >= 64:
                self._derived.clear()
            value = self._derived[key] = compute()
        return value

    def derive_each(self, key: Hashable, compute: Callable[[str, History], T]) -> list[T]:
        """Computes a value for each history, and keeps the latest key's until each changes."""
        each = self._each
        known = each[1] if each and each[0] == key else {}
        fresh = {name: known.get(name) or compute(name, held) for name, held in self.items()}
        self._each = key, fresh
        return list(fresh.values())

    def _show(self, name: str, history: History) -> None:
        self[name] = standing(history)
        if not self[name].ratings:
            del self[name]

    def _trim(self, most: int) -> None:
        """Drops the oldest history. The heap keeps outdated entries until they are as many."""
        size = len(self) + sum(name not in self for name in self._retracted)
        if not 0 < len(self._by_age) <= 2 * size:
            whole = self | self._retracted
            self._by_age = sorted((held.last, name) for name, held in whole.items())
        while size > most:
            last, name = heappop(self._by_age)
            held = self._retracted.get(name) or self.get(name)
            if held and held.last == last:
                self.pop(name, None)
                self._retracted.pop(name, None)
                return

    def _with_retracted(self) -> "HistorySet":
        said = {name: as_said(history) for name, history in self._retracted.items()}
        return HistorySet(
            self | {name: history for name, history in said.items() if history.ratings}
        )


def most_recent(histories: Mapping[str, History], most: int) -> HistorySet:
    """Returns the set that `put` with this bound arrives at, in any order."""
    if len(histories) <= most:
        return HistorySet(histories)
    return HistorySet(
        dict(nlargest(most, histories.items(), key=lambda item: (item[1].last, item[0])))
    )


def as_index(own: HistorySet) -> HistorySet:
    """Returns what the index of a rater with these histories holds."""
    return own.derive(as_index, lambda: most_recent(own.whole, MAX_INDEXED))
