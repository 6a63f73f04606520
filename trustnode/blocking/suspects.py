"""The addresses that are worth putting to the block policy. The DHT cannot list them."""

from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import NamedTuple

from attrs import define
from cachetools import FIFOCache

from overlay.host import Host
from overlay.reader.reader import Reader
from overlay.store.holdings import Holdings
from overlay.store.journal import Journal
from overlay.store.notes import Notes
from protocols.addresses import network_of
from protocols.errors import StoreError
from protocols.hosts import host_of, is_host
from protocols.models.base import Model
from protocols.models.blocking import HORIZON, Acquaintances, testimony
from protocols.records.shelf import Shelf
from trustnode.answers import Trust

MAX_REMEMBERED = 4096  # addresses that were looked up
MAX_RECHECKED = 256  # the latest of those; of the rest, only ones with ratings that may block
MAX_MANAGED = 4096  # of the statements on addresses that we hold for others, the newest

Ask = Callable[[Iterable[str], Model, str, float], Awaitable[list[Trust]]]


class Found(NamedTuple):
    names: set[str]  # hosts that may be blocked, as their raters spelled them
    praised: set[str]  # IPv6 addresses whose good ratings may except them from their /64's block
    complete: bool


@define(slots=False)
class Suspects:
    _me: str
    _ask: Ask
    _notes: Notes
    _journal: Journal
    _holdings: Holdings
    _reader: Reader
    _host: Host

    def __attrs_post_init__(self) -> None:
        self._looked_up = FIFOCache[tuple[str, str], bool](MAX_REMEMBERED)
        for context, subject, rated in self._notes.read("store", apart=True).get("looked_up", []):
            self.remember(subject, context, rated)

    def remember(self, subject: str, context: str, rated: bool) -> None:
        if subject.startswith("ip:"):
            self._looked_up.pop((context, subject), None)  # so that it is listed last
            self._looked_up[context, subject] = rated

    def save(self) -> None:
        if self._looked_up:
            rows = [(*topic, rated) for topic, rated in self._looked_up.items()]
            with suppress(StoreError):
                self._notes.write("store", "looked_up", rows)

    async def find(self, context: str, now: float) -> Found:
        """The hosts that we rated, looked up or manage, and those that credible raters accuse."""
        looked_up = [
            subject
            for age, ((held, subject), rated) in enumerate(reversed([*self._looked_up.items()]))
            if held == context and (rated or age < MAX_RECHECKED)
        ]
        (known,) = await self._ask([self._me], Acquaintances(), context, now)
        raters = [one["rater"] for one in known.explanation["counted"]]
        readings = await self._reader.read_names("rater", raters, context)
        indexes = [reading.shelf for reading in readings]
        sorting = partial(self._sort_out, context, now, looked_up, indexes)
        names, praised = await self._host.offload(sorting)
        return Found(names, praised, known.complete and all(r.complete for r in readings))

    def _sort_out(
        self, context: str, now: float, looked_up: list[str], indexes: list[Shelf]
    ) -> tuple[set[str], set[str]]:
        names = set(looked_up)
        praised = set()
        own = self._journal.of_addresses(context, now - HORIZON)
        managed = self._holdings.of_addresses(context, now - HORIZON, MAX_MANAGED)
        for name, history in chain(own, managed):
            if history.bad:
                names.add(name)
            if history.good:
                praised.add(name)
        for name, history in (pair for index in indexes for pair in index.items()):
            if history.bad and testimony(history, now).accuses:
                names.add(name)
            if history.good:
                praised.add(name)
        return set(filter(_is_host, names)), set(filter(_is_within_a_host, praised))


def _is_host(name: str) -> bool:
    network = network_of(name)
    return network is not None and is_host(network)


def _is_within_a_host(name: str) -> bool:
    network = network_of(name) if name.count(":") > 1 else None
    return network is not None and network.num_addresses == 1 and host_of(network) != network
