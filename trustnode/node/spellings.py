"""Counting the ratings of an address under all the spellings that were signed for it.

An address is rated under one name, `ip:203.0.113.7`. Statements also exist under others, such as
`203.0.113.7` or `ip:203.0.113.7:6881`, and nobody but their raters could change that. So a node
reads the other spellings that it can know of, and shows a model one history for each rater.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import TypeVar

from overlay.host import Host
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.tasks import both
from protocols.addresses import network_of, rated_as
from protocols.records.index import Index, by_address
from protocols.records.ratings import mapped_spellings
from protocols.records.shelf import Kind, Shelf
from protocols.records.timeline import merged_shelves

T = TypeVar("T")

_MAX_PINNED = 64  # raters whose indexes are searched for spellings
_FEW = 32  # histories, which are not worth a thread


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
        if len(wanted) == len(names):
            return await self._read("subject", wanted, max_age)
        found, indexes = await both(
            self._read("subject", wanted, max_age), self._indexes(self._pinned, self.side_read_age)
        )
        readings = dict(zip(wanted, found, strict=True))
        return [
            await self._join(group[0], [readings[n] for n in group], self._unread(group, indexes))
            for group in spellings
        ]

    async def _read(self, kind: Kind, names: Sequence[str], max_age: float) -> list[Reading]:
        readings = await self._reader.read_names(kind, names, self.context, max_age)
        if self._reader.is_cut_off:
            return [reading._replace(complete=False) for reading in readings]
        return readings

    def _spellings(self, name: str) -> list[str]:
        network = network_of(name) if name.startswith("ip:") else None
        if network is None:
            return [name]
        spellings = [name, name.removeprefix("ip:"), *self._asked.get(name, ())]
        if network.version == 4 and network.prefixlen < 32:
            spellings += mapped_spellings(f"::ffff:{network[0]}/{96 + network.prefixlen}")
        return list(dict.fromkeys(spellings))

    def _unread(self, spellings: list[str], indexes: list[tuple[Index, bool]]) -> list[Shelf]:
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
        if more or any(shelf.whole for shelf in shelves[1:]):
            self.joined.add(subject)
            contents = tuple(s.stamp for s in shelves), tuple(tuple(s.whole.items()) for s in more)
            size = sum(map(len, shelves))
            joined = await self._derive(
                shelves[0], contents, size, lambda: merged_shelves(shelves + more)
            )
            return Reading(joined, complete)
        return Reading(shelves[0], complete)

    async def _indexes(self, raters: Sequence[str], max_age: float) -> list[tuple[Index, bool]]:
        return [
            (
                await self._derive(shelf, "by address", len(shelf), partial(by_address, shelf)),
                whole,
            )
            for shelf, whole, _ in await self._read("rater", raters, max_age)
        ]

    async def _derive(self, shelf: Shelf, key: Hashable, size: int, compute: Callable[[], T]) -> T:
        """Remembered with the shelf, so that an unchanged one gives the same object."""
        result: list[T] = shelf.derive(key, list)
        if not result:
            result.append(await self._host.offload(compute) if size > _FEW else compute())
        return result[0]
