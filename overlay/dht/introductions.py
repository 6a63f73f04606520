"""Lets peers that cannot be reached link with each other, and finds those that have moved.

Peers tell each other whom they are linked with, and at which address. A node calls each peer that
it knows of and does not hear, often enough to hold its own NAT open for that peer. When the peer
does the same, the two link.

Only a small network needs this, or one in which nobody can be reached. In any other, lookups find
the servers, and nothing is sent from here. A client that has a server calls no other client.
"""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from math import inf

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import (
    PRIVATE,
    Address,
    interface_ips,
    may_refer,
    pack_address,
    place_of,
    unpack_address,
)
from overlay.dht.address_book import BookEntry
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.transport.contact import Contact, unpack_contact
from protocols.limits import HOUR
from protocols.reasons import Refused
from protocols.wire.messages import MAX_LOCAL, REFERRALS, PeersReply, PeersRequest

_ASKING = (1.0, 30.0)  # seconds between two questions, after news and at most; it doubles
_LOOKING = 4.0  # between two looks at who is silent
_SILENT = limits.KEEP_ALIVE + 10.0  # by then a linked peer has pinged us, or has been pinged
_RARELY = 240.0  # between calls of a reachable node to a peer that it has missed for an hour


@define(slots=False)
class Introductions:
    _env: Environment
    _dht: Dht

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._peers = self._dht.known_peers
        self._links = self._peers.links
        self._book = self._peers.book
        self._asked = FIFOCache[bytes, float](limits.MAX_LINKS)  # when, by boot
        self._local = FIFOCache[bytes, list[Address]](limits.MAX_LINKS)  # as peers say, by ID
        self._mapped = FIFOCache[bytes, Address | None](limits.MAX_LINKS)  # likewise
        self._pause = _ASKING[0]
        self._dht.rpc.handle(PeersRequest, self._on_request)

    def start(self) -> None:
        self._asking = self._env.tasks.repeat(self._ask_next, _ASKING[0])
        self._calling = self._env.tasks.repeat(self._call_the_silent)
        self._peers.watchers.append(self._on_contact)

    async def servers_of(self, peer: Contact) -> list[Contact]:
        """Asks whom the peer is linked with, notes them all, and returns the servers."""
        self._asked[peer.boot] = self._now()
        local = self._own_local_addresses()
        mapped = pack_address(self._peers.mapped) if self._peers.mapped else b""
        request = PeersRequest(list(map(pack_address, local)), mapped)
        try:
            reply = await self._dht.rpc.call(peer, request)
        except Refused:
            return []
        if not reply.servers and self._peers.clients.has(peer.id):
            self._peers.on_relied_on()
        subnets = {place_of(ip).subnet for ip, _ in local}
        servers = [c for c in self._unpack(reply.servers) if may_refer(peer.ip, c.ip)]
        others = [c for c in self._unpack(reply.clients) if may_refer(peer.ip, c.ip)]
        others += [c for c in self._unpack(reply.neighbours) if c.place.subnet in subnets]
        news = [c for c in (*servers, *others) if self._is_needed and self._book.told(c)]
        if news:
            self._pause = _ASKING[0]
            self._peers.watchers.notify()
        return servers

    @property
    def _is_needed(self) -> bool:
        return self._peers.is_small or self._peers.is_stranded

    def _on_contact(self) -> None:
        if self._is_needed:
            self._calling.set()
            if any(peer.boot not in self._asked for peer in self._peers.possible_servers()):
                self._pause = _ASKING[0]
                self._asking.set()

    async def _ask_next(self) -> float:
        await asyncio.sleep(_ASKING[0])  # a node that is joining soon finds the network large
        self._pause = min(2 * self._pause, _ASKING[1])
        if self._is_needed and (peers := self._peers.possible_servers()):
            servers = await self.servers_of(min(peers, key=self._last_asked))
            for server in servers if self._peers.is_served else ():
                if server.long_id not in self._dht.table.live:
                    self._env.tasks.spawn(self._dht.ping(server))
            if -inf in map(self._last_asked, peers):
                return 0.0
        return self._pause

    def _last_asked(self, peer: Contact) -> float:
        return self._asked.get(peer.boot, -inf)

    async def _call_the_silent(self) -> float:
        if not self._is_needed:
            return _SILENT
        lately = {link.contact.id: link for link in self._peers.heard_within(_SILENT)[::-1]}
        taken = {link.contact.address for link in lately.values()}
        for entry in self._book.entries():
            if entry.contact.id in lately:
                entry.seen = self._env.host.time()
                entry.missed_since = None
            elif not (self._peers.is_served or entry.contact.address in taken):
                self._call(entry)
        if self._peers.is_stranded:  # upkeep pings only those that have a place in the table
            for link in lately.values():
                if self._now() - link.heard > limits.KEEP_ALIVE + _LOOKING / 2:
                    self._env.tasks.spawn(self._dht.ping(link.contact))
        if lately and self._peers.clock.confirmed:
            self._book.prune()
        return _LOOKING

    def _call(self, entry: BookEntry) -> None:
        """A call is one packet. It gets through if only the other side calls often."""
        now = self._now()
        if entry.missed_since is None:
            entry.missed_since = now
        missed_for = now - entry.missed_since
        pause = min(max(missed_for, _LOOKING), limits.KEEP_ALIVE)
        if self._peers.reachable and missed_for > HOUR:
            pause = _RARELY
        if now - entry.called >= pause:
            entry.called = now
            self._links.dial(entry.contact.address)

    def _on_request(self, asker: Contact, request: PeersRequest) -> PeersReply:
        """Clients are named only in a small network, and LAN addresses only within one home."""
        self._local[asker.id] = list(map(unpack_address, request.local))
        self._mapped[asker.id] = unpack_address(request.mapped) if request.mapped else None
        live = self._dht.table.live
        named = self._peers.possible_servers() if self._peers.is_small else live.values()
        seen = [self._as_seen_by(asker, contact) for contact in named if contact.id != asker.id]
        others = [contact for contact in seen if contact.place.scope >= asker.place.scope]
        self._env.host.random.shuffle(others)
        servers = [contact.wire for contact in others if contact.long_id in live]
        clients = [contact.wire for contact in others if contact.long_id not in live]
        neighbours = [
            Contact(contact.id, address).wire
            for contact in others
            if contact.ip == asker.ip and not self._env.host.owns(asker.ip)
            for address in self._local.get(contact.id, ())
        ]
        return PeersReply(servers[:REFERRALS], clients[:REFERRALS], neighbours[: 2 * MAX_LOCAL])

    def _as_seen_by(self, asker: Contact, contact: Contact) -> Contact:
        """A peer in our own home is named to those outside by its mapped address."""
        mapped = self._mapped.get(contact.id)
        is_outside = asker.place.scope > contact.place.scope
        return Contact(contact.id, mapped) if mapped and is_outside else contact

    def _own_local_addresses(self) -> list[Address]:
        """An open network learns none, since strangers could then point us at our own LAN."""
        if self._env.config.is_open:
            return []
        host, port = self._links.bound
        ips = interface_ips() if host in ("0.0.0.0", "::") else [host]
        places = {ip: place_of(ip) for ip in ips if ":" not in ip}
        local = [ip for ip, place in places.items() if place.scope == PRIVATE and place.usable]
        return [(ip, port) for ip in local[:MAX_LOCAL]]

    def _unpack(self, wires: Iterable[bytes]) -> list[Contact]:
        contacts = []
        for wire in wires:
            with suppress(Refused):
                contacts.append(unpack_contact(wire))
        return [c for c in contacts if c.id != self._links.me.id and c.place.usable]
