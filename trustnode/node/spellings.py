"""Counting the ratings of an address under all the spellings that were signed for it.

An address is rated under one name, `ip:203.0.113.7`. Statements also exist under others, such as
`203.0.113.7` or `ip:203.0.113.7:6881`, and nobody but their raters could change that. So a node
reads the other spellings that it can know of, and shows a model one history for each rater.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from heapq import nlargest
from operator import attrgetter
from typing import NamedTuple, TypeVar

from overlay.host import Host
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.store.journal import Journal, Topic
from protocols.addresses import network_of, rated_as
from protocols.limits import MAX_DEALINGS
from protocols.records.history import EMPTY, History
from protocols.records.ratings import Rating, mapped_spellings
from protocols.records.shelf import Kind, Shelf
from protocols.records.timeline import merged, merged_shelves

T = TypeVar("T")

_MAX_SPELLINGS = 16  # of one address in one rater's index, the latest
_MAX_PINNED = 64  # raters whose indexes are searched for spellings
_FEW = 32  # histories, which are not worth a thread


class OwnRatings:
    """The journal, with each address under one name."""

    def __init__(self, journal: Journal) -> None:
        self.has_more_than = journal.has_more_than
        self._journal = journal
        self._others: dict[Topic, tuple[str, ...]] = {}  # the other spellings that it has

    async def load(self, host: Host) -> None:
        for topic in await host.offload(self._misspelled):
            self.note(*topic)

    def history(self, context: str, subject: str) -> History:
        names = subject, *self._others.get((context, subject), ())
        histories = [self._journal.get((context, name)).history for name in names]
        given = [history for history in histories if history.ratings]
        return merged(given) if given else EMPTY

    def under_other_names(self, context: str, subject: str) -> int:
        """How many ratings of it are."""
        names = self._others.get((context, subject), ())
        return sum(self._journal.get((context, name)).history.ratings for name in names)

    def histories(self, context: str) -> dict[str, History]:
        histories = self._journal.histories(context)
        return _by_address(histories).shelf if self._others else histories

    def dealings(self, context: str, subject: str | None) -> list[Rating]:
        names = [None] if subject is None else [subject, *self._others.get((context, subject), ())]
        ratings = [rating for name in names for rating in self._journal.dealings(context, name)]
        if not self._others:
            return ratings
        ratings = sorted(ratings, key=attrgetter("at"))[-MAX_DEALINGS:]
        return [rating._replace(subject=rated_as(rating.subject)) for rating in ratings]

    def _misspelled(self) -> list[Topic]:
        return [topic for topic in self._journal.topics() if rated_as(topic[1]) != topic[1]]

    def note(self, context: str, name: str) -> None:
        """The journal has a rating under this name."""
        known = self._others.get((context, rated_as(name)), ())
        if name != rated_as(name) and name not in known:
            self._others[context, rated_as(name)] = (*known, name)


class Shelves:
    """The reader, with each address under one name, for one query.

    It reads an address with and without `ip:`, and as it was `asked`. What pinned raters said of it
    under any other spelling comes from their indexes.
    """

    def __init__(
        self, reader: Reader, host: Host, context: str, asked: Iterable[str], pinned: Iterable[str]
    ) -> None:
        self.context = context
        self.joined: set[str] = set()  # the subjects that had ratings under other spellings
        self._reader = reader
        self._host = host
        self._pinned = sorted(pinned)[:_MAX_PINNED]
        self._asked: dict[str, list[str]] = {}
        for name in asked:
            self._asked.setdefault(rated_as(name), []).append(name)

    @property
    def side_read_age(self) -> float:
        return self._reader.side_read_age

    async def read(self, kind: Kind, names: Sequence[str], max_age: float) -> list[Reading]:
        if kind == "rater":
            return [
                Reading(index.shelf, whole) for index, whole in await self._indexes(names, max_age)
            ]
        spellings = [self._spellings(name) for name in names]
        wanted = [spelling for group in spellings for spelling in group]
        found = await self._reader.read_names("subject", wanted, self.context, max_age)
        readings = dict(zip(wanted, found, strict=True))
        if len(wanted) == len(names):
            return [readings[name] for name in names]
        indexes = await self._indexes(self._pinned, self.side_read_age)
        return [
            await self._join(group[0], [readings[n] for n in group], self._unread(group, indexes))
            for group in spellings
        ]

    def _spellings(self, name: str) -> list[str]:
        network = network_of(name) if name.startswith("ip:") else None
        if network is None:
            return [name]
        spellings = [name, name.removeprefix("ip:"), *self._asked.get(name, ())]
        if network.version == 4 and network.prefixlen < 32:
            spellings += mapped_spellings(f"::ffff:{network[0]}/{96 + network.prefixlen}")
        return list(dict.fromkeys(spellings))

    def _unread(self, spellings: list[str], indexes: list[tuple["_Index", bool]]) -> list[Shelf]:
        """What the pinned raters said under other spellings than these."""
        return [
            Shelf({rater: history})
            for rater, (index, _) in zip(self._pinned, indexes, strict=True)
            for name, history in index.spellings.get(spellings[0], {}).items()
            if name not in spellings
        ]

    async def _join(self, subject: str, readings: list[Reading], more: list[Shelf]) -> Reading:
        shelves = [reading.shelf for reading in readings]
        complete = all(reading.complete for reading in readings)
        if more or any(shelves[1:]):
            self.joined.add(subject)
            contents = tuple(s.stamp for s in shelves), tuple(tuple(s.items()) for s in more)
            size = sum(map(len, shelves))
            joined = await self._derive(
                shelves[0], contents, size, lambda: merged_shelves(shelves + more)
            )
            return Reading(joined, complete)
        return Reading(shelves[0], complete)

    async def _indexes(self, raters: Sequence[str], max_age: float) -> list[tuple["_Index", bool]]:
        return [
            (
                await self._derive(shelf, "by address", len(shelf), partial(_by_address, shelf)),
                whole,
            )
            for shelf, whole in await self._reader.read_names(
                "rater", raters, self.context, max_age
            )
        ]

    async def _derive(self, shelf: Shelf, key: Hashable, size: int, compute: Callable[[], T]) -> T:
        """Remembered with the shelf, so that an unchanged one gives the same object."""
        result: list[T] = shelf.derive(key, list)
        if not result:
            result.append(await self._host.offload(compute) if size > _FEW else compute())
        return result[0]


class _Index(NamedTuple):
    shelf: Shelf  # with each address under one name
    spellings: dict[str, dict[str, History]]  # of those that had others


def _by_address(histories: Mapping[str, History]) -> _Index:
    groups: dict[str, dict[str, History]] = {}
    for name, history in histories.items():
        groups.setdefault(rated_as(name), {})[name] = history
    spellings = {
        subject: dict(nlargest(_MAX_SPELLINGS, group.items(), key=lambda i: (i[1].last, i[0])))
        for subject, group in groups.items()
        if list(group) != [subject]
    }
    if not spellings and isinstance(histories, Shelf):
        return _Index(histories, {})
    joined = {s: merged(list(spellings.get(s, group).values())) for s, group in groups.items()}
    return _Index(Shelf(joined), spellings)
