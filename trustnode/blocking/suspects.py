"""The addresses that are worth putting to the block policy. The DHT cannot list them."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from overlay.peer import Peer
from protocols.addresses import network_of
from protocols.errors import StoreError
from protocols.hosts import host_of, is_host
from protocols.models.base import Model
from protocols.models.blocking import HORIZON, Acquaintances, testimony
from protocols.records.history import History
from protocols.records.keys import make_key
from protocols.records.shelf import Shelf
from protocols.records.statement import parse, unpack_history
from trustnode.answers import Trust

MAX_REMEMBERED = 4096  # addresses that were looked up
MAX_RECHECKED = 256  # the latest of those; of the rest, only ones with ratings that may block
MAX_MANAGED = 4096  # of the statements on addresses that we hold for others, the newest

Ask = Callable[[Iterable[str], Model, str, float], Awaitable[list[Trust]]]

_MAY_BE_ADDRESS = "GLOB '*[.:]*[.:]*'"


class Found(NamedTuple):
    names: set[str]  # hosts that may be blocked, as their raters spelled them
    praised: set[str]  # IPv6 addresses whose good ratings may except them from their /64's block
    complete: bool


class Suspects:
    def __init__(self, peer: Peer, ask: Ask) -> None:
        self._peer = peer
        self._ask = ask
        remembered = peer.database.notes("store", apart=True).get("looked_up", [])
        self._looked_up = {(context, subject): rated for context, subject, rated in remembered}

    def remember(self, subject: str, context: str, rated: bool) -> None:
        if subject.startswith("ip:"):
            self._looked_up.pop((context, subject), None)
            self._looked_up[context, subject] = rated
            if len(self._looked_up) > MAX_REMEMBERED:
                del self._looked_up[next(iter(self._looked_up))]

    def save(self) -> None:
        if self._looked_up:
            rows = [(*topic, rated) for topic, rated in self._looked_up.items()]
            with suppress(StoreError):
                self._peer.database.note("store", "looked_up", rows)

    async def find(self, context: str, now: float) -> Found:
        """The hosts that we rated, looked up or manage, and those that credible raters accuse."""
        dht = self._peer.dht
        looked_up = [
            subject
            for age, ((held, subject), rated) in enumerate(reversed(self._looked_up.items()))
            if held == context and (rated or age < MAX_RECHECKED)
        ]
        (known,) = await self._ask([dht.identity.name], Acquaintances(), context, now)
        raters = [one["rater"] for one in known.explanation["counted"]]
        keys = [make_key(dht.config.network, "rater", rater, context) for rater in raters]
        readings = await self._peer.reader.read(keys)
        indexes = [reading.shelf for reading in readings]
        sorting = partial(self._sort_out, context, now, looked_up, indexes)
        names, praised = await dht.host.offload(sorting)
        return Found(names, praised, known.complete and all(r.complete for r in readings))

    def _sort_out(
        self, context: str, now: float, looked_up: list[str], indexes: list[Shelf]
    ) -> tuple[set[str], set[str]]:
        names = set(looked_up)
        praised = set()
        for name, history in self._stored(context, now - HORIZON):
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

    def _stored(self, context: str, since: float) -> Iterator[tuple[str, History]]:
        """Our own histories of addresses, and those that we manage."""
        own = self._peer.database.rows_apart(
            "SELECT subject, history FROM own "
            f"WHERE context = ? AND subject {_MAY_BE_ADDRESS} AND last > ?",
            *(context, since),
        )
        managed = self._peer.database.rows_apart(
            "SELECT name, statement FROM keys CROSS JOIN held USING (key) "
            f"WHERE kind = 'subject' AND context = ? AND name {_MAY_BE_ADDRESS} AND last > ? "
            "ORDER BY last DESC LIMIT ?",
            *(context, since, MAX_MANAGED),
        )
        yield from ((subject, unpack_history(history)) for subject, history in own)
        yield from ((name, parse(statement).history) for name, statement in managed)


def _is_host(name: str) -> bool:
    network = network_of(name)
    return network is not None and is_host(network)


def _is_within_a_host(name: str) -> bool:
    network = network_of(name) if name.count(":") > 1 else None
    return network is not None and network.num_addresses == 1 and host_of(network) != network
