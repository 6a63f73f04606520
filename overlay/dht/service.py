"""Offers the DHT's operations: finding a key's managers, storing there, and being found."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import Address, pack_address, unpack_address
from overlay.dht.known_peers import KnownPeers
from overlay.dht.lookup import Found, Lookup
from overlay.environment import Environment
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import Held, Key, Summary
from protocols.records.statement import Record
from protocols.wire import messages
from protocols.wire.messages import ContactsReply, FindNodeRequest, PingReply, PingRequest

_SETTLED = {None, Reason.STALE, Reason.CONFLICT, Reason.INDEX_FULL}  # no repeat would change these
_CACHED_KEYS = 16_384
_CACHE_AGE = limits.LINK_IDLE  # since a lookup that began at our own table
_DOUBTED_AGE = 60.0  # since one in which several managers were silent


def majority(managers: Sequence[Contact]) -> int:
    return len(managers) // 2 + 1


class _CachedManagers(NamedTuple):
    """A lookup found these, so that later reads and reports can go straight to them.

    A manager that has lost its place says so when it is asked. The entry ages all the same, so that
    a lookup that was misled, or that ran in a partition, is not built on for long.
    """

    managers: list[Contact]
    hint_until: float  # a lookup may begin at them
    believe_until: float  # they may be asked with no lookup


@define(slots=False)
class Dht:
    _env: Environment
    rpc: Rpc
    known_peers: KnownPeers
    _own_summary: Callable[[bytes], Summary]

    def __attrs_post_init__(self) -> None:
        self.me = self.known_peers.table.me
        self.table = self.known_peers.table
        self.out_of_reach = False  # as the latest lookup found
        self._now = asyncio.get_running_loop().time
        self._cache = FIFOCache[bytes, _CachedManagers](_CACHED_KEYS)
        self.rpc.handle(PingRequest, self._on_ping)
        self.rpc.handle(FindNodeRequest, self._on_find_node)
        self.rpc.handle(messages.SeenRequest, self._on_seen)
        self.rpc.handle_later(messages.ByeRequest, self.known_peers.on_bye)

    def cached_managers(self, key: Key) -> list[Contact]:
        """Returns none if they were found while the network had fewer servers to offer."""
        cached = self._cache.get(key.id)
        managers = cached.managers if cached and self._now() < cached.believe_until else []
        if 0 < len(managers) < K and len(managers) < len(self.known_peers.live_managers(key)):
            return []
        return managers

    def hints(self, key: Key) -> list[Contact]:
        cached = self._cache.get(key.id)
        return cached.managers if cached and self._now() < cached.hint_until else []

    async def find(self, key: Key, held: Held | None = None) -> Found:
        """Finds and caches the managers. A reader says what it has `held`, and gets what is new."""
        hints = self.hints(key)
        found = await self.locate(key.id, key.barred, held, hints)
        before = self._cache.pop(key.id, None)
        if found.managers and not found.out_of_reach:
            until = before.hint_until if before and hints else self._now() + _CACHE_AGE
            believed = min(until, self._now() + _DOUBTED_AGE) if found.silent > 1 else until
            self._cache[key.id] = _CachedManagers(found.managers, until, believed)
        return found

    async def locate(
        self,
        key: bytes,
        barred: bytes | None = None,
        held: Held | None = None,
        hints: Sequence[Contact] = (),
    ) -> Found:
        lookup = Lookup(self._env, self.rpc, self.known_peers, key=key, barred=barred, held=held)
        self._env.stats.lookups += 1
        with self._env.stats.timing("lookup"):
            found = await lookup.run(hints)
        self.out_of_reach = found.out_of_reach
        if not found.managers and await self._manages_alone(barred):
            return self.own_copy(key) or found
        return found

    def own_copy(self, key: bytes) -> Found | None:
        """Returns this node as the key's only manager, or None if its store has failed."""
        with suppress(Refused):
            return Found([self.me], [self._own_summary(key)], 0, False)
        return None

    async def store(self, key: Key, records: Sequence[Record]) -> bool:
        """Gives anyone's records of a key to its managers. Returns whether a majority has them."""
        managers = (await self.find(key)).managers
        pages = list(messages.pages(record.raw for record in records))
        finished = []

        async def send(manager: Contact, page: list[bytes]) -> None:
            reasons = await self.store_at(manager, key.kind == "rater", page)
            if len(reasons) != len(page) or not _SETTLED.issuperset(reasons):
                raise Refused(Reason.NOT_STORED)

        async def give(manager: Contact) -> None:
            with suppress(Refused):
                await each(pages, partial(send, manager), 4)
                finished.append(manager)

        await each(managers, give, len(managers))
        return len(finished) >= majority(managers)

    async def store_at(
        self, to: Contact, for_index: bool, page: list[bytes]
    ) -> list[Reason | None]:
        """Gives a page of records to one manager, and returns why it refused each, if it did."""
        return (await self.rpc.call(to, messages.StoreRequest(for_index, page))).reasons

    async def ping(self, contact: Contact) -> None:
        """Pings a contact, and notes its clock. The table learns of a silence from the Rpc."""
        with suppress(Refused):
            reply = await self.rpc.call(contact, PingRequest())
            self.known_peers.note_clock(contact, reply.clock)
            self.known_peers.partition.note_opinion(contact, reply.sees_split)

    async def read_clocks(self) -> None:
        contacts = self._witnesses()
        await each(contacts, self.ping, len(contacts))

    async def seen_as(self) -> str | None:
        """Returns our IP address, as most of a few peers see it."""
        seen = Counter(ip for ip, _ in await self.seen_at())
        return seen.most_common(1)[0][0] if seen else None

    async def seen_at(self) -> list[Address]:
        """Returns our address as each of a few peers sees it, the most common first."""
        seen: list[Address] = []

        async def ask(contact: Contact) -> None:
            with suppress(Refused):
                reply = await self.rpc.call(contact, messages.SeenRequest())
                seen.append(unpack_address(reply.address))

        await each(self._witnesses()[:K], ask, K)
        return sorted(seen, key=seen.count, reverse=True)

    def _on_ping(self, asker: Contact, request: PingRequest) -> PingReply:
        return PingReply(self._env.host.time(), self.known_peers.partition.opinion())

    def _on_find_node(self, asker: Contact, request: FindNodeRequest) -> ContactsReply:
        if self.known_peers.is_client:
            raise Refused(Reason.CLIENT)
        return ContactsReply(self.table.referrals(asker, request.key))

    def _on_seen(self, asker: Contact, request: messages.SeenRequest) -> messages.SeenReply:
        return messages.SeenReply(pack_address(asker.address))

    def _witnesses(self) -> list[Contact]:
        return [link.contact for link in self.known_peers.witnesses()]

    async def _manages_alone(self, barred: bytes | None) -> bool:
        """If other servers are missing, a client must show that we are not the one cut off."""
        peers = self.known_peers
        if peers.knows_nobody or not peers.is_sole_manager:
            return peers.is_sole_manager
        if barred == self.me.id:
            return False
        asked = self._now()
        for outcome in self.rpc.call_each(self._witnesses(), PingRequest()):
            client, reply = await outcome
            if not isinstance(reply, Refused):
                break
            peers.clients.left(client.id)
        return any(link.heard >= asked for link in peers.witnesses()) and peers.is_sole_manager
