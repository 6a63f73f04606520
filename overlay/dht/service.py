"""The DHT's operations: finding the managers of a key, storing there, and being found."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from attrs import define

from overlay.addresses import Address, may_refer, pack_address, unpack_address
from overlay.dht.company import Company
from overlay.dht.lookup import Found, Lookup
from overlay.dht.recall import Recall
from overlay.dht.routing import Table
from overlay.host import Host
from overlay.stats import Stats
from overlay.tasks import each, settle
from overlay.transport.contact import Contact, unpack_contact
from overlay.transport.rpc import Reply, Respond, Rpc
from protocols.identity import ID_BYTES
from protocols.limits import K
from protocols.reasons import Reason, Refused, reason_from
from protocols.records.keys import NO_SUMMARY, NOT_A_MANAGER, Held, Key, Summary
from protocols.records.statement import Record
from protocols.wire.messages import REFERRALS, Op, pages

_FINAL = {Reason.STALE, Reason.CONFLICT, Reason.INDEX_FULL}  # refusals that no repeat would change


def majority(managers: Sequence[Contact]) -> int:
    return len(managers) // 2 + 1


@define(slots=False)
class Dht:
    me: Contact
    _rpc: Rpc
    _table: Table
    _company: Company
    _host: Host
    _stats: Stats

    def __attrs_post_init__(self) -> None:
        self.out_of_reach = False  # as the latest lookup found
        self.summarise: Callable[[bytes], Summary] = lambda key: Summary(NOT_A_MANAGER, 0)
        self.share: Callable[[bytes, int, Held], list[bytes]] = lambda key, number, held: []
        self.recall = Recall(asyncio.get_running_loop().time)

    async def find(self, key: Key, held: Held | None = None) -> Found:
        """Its managers. A reader says what it has `held`, and gets their summaries and shares."""
        hints = self.recall.hints(key.id)
        found = await self.locate(key.id, key.barred, held, hints)
        self.recall.note(key.id, found, afresh=not hints)
        return found

    async def locate(
        self,
        key: bytes,
        barred: bytes | None = None,
        held: Held | None = None,
        hints: Sequence[Contact] = (),
    ) -> Found:
        with self._stats.timing("lookup"):
            parts = self._rpc, self._table, self._company.losses, self._stats, self._host.reaches
            lookup = Lookup(*parts, key, barred, held)
            found = await lookup.run(not self._company.is_client, hints)
        self.out_of_reach = found.out_of_reach
        if not found.managers and await self._manages_alone(barred):
            with suppress(Refused):  # our store has failed
                return Found([self.me], [self.summarise(key)], 0, False)
        return found

    async def store(self, key: Key, statements: Sequence[Record]) -> bool:
        """Give anyone's statements of one key to all its managers. True if a majority has them."""
        managers = (await self.find(key)).managers
        paged = list(pages(statement.raw for statement in statements))
        finished = []

        async def send(manager: Contact, page: list[bytes]) -> None:
            (words,) = await self._rpc.call(manager, Op.STORE, key.kind == "rater", page)
            if len(words) != len(page) or not {reason_from(w) for w in words if w} <= _FINAL:
                raise Refused(Reason.NOT_STORED)

        async def give(manager: Contact) -> None:
            with suppress(Refused):
                await each(paged, partial(send, manager), 4)
                finished.append(manager)

        await each(managers, give, len(managers))
        return len(finished) >= majority(managers)

    async def ping(self, contact: Contact) -> None:
        """The table learns of the outcome by itself."""
        with suppress(Refused):
            clock, *opinion = await self._rpc.call(contact, Op.PING)
            self._company.note_clock(contact, clock)
            self._company.note_opinion(contact, opinion[0] if opinion else None)

    async def read_clocks(self) -> None:
        contacts = [link.contact for link in self._company.witnesses()]
        await each(contacts, self.ping, len(contacts))

    async def seen_as(self) -> str | None:
        """Our IP address, as most of a few peers see it."""
        seen = Counter(ip for ip, _ in await self.seen_at())
        return seen.most_common(1)[0][0] if seen else None

    async def seen_at(self) -> list[Address]:
        """Our address as each of a few peers sees it, the most common first."""
        seen: list[Address] = []

        async def ask(contact: Contact) -> None:
            with suppress(Refused):
                (packed,) = await self._rpc.call(contact, Op.SEEN)
                seen.append(unpack_address(packed))

        await each([link.contact for link in self._company.witnesses()[:K]], ask, K)
        return sorted(seen, key=seen.count, reverse=True)

    def on_seen(self, asker: Contact, respond: Respond) -> Sequence[object]:
        return (pack_address(asker.address),)

    def on_ping(self, asker: Contact, respond: Respond) -> Sequence[object]:
        clock = float(self._host.time())
        opinion = self._company.opinion()
        return (clock,) if opinion is None else (clock, opinion)

    def on_find(
        self,
        asker: Contact,
        respond: Respond,
        key: bytes,
        summarise: bool,
        share: int | None = None,
        digest: bytes = b"",
        until: float = 0.0,
    ) -> Sequence[object]:
        if len(key) != ID_BYTES:
            raise Refused(Reason.MALFORMED_MESSAGE)
        if self._company.is_client:
            raise Refused(Reason.CLIENT)
        answer = self._referrals(asker, key), *(self.summarise(key) if summarise else NO_SUMMARY)
        return answer if share is None else (*answer, self.share(key, share, Held(digest, until)))

    def on_servers(self, asker: Contact, respond: Respond) -> Sequence[object]:
        return (self._referrals(asker, asker.id),)

    async def servers_of(self, client: Contact) -> list[Contact]:
        """A bootstrap peer that has become a client can still show the way in."""
        with suppress(Refused):
            (wires,) = await self._rpc.call(client, Op.SERVERS)
            contacts = map(unpack_contact, wires[:REFERRALS])
            return [contact for contact in contacts if may_refer(client.ip, contact.ip)]
        return []

    def _referrals(self, asker: Contact, key: bytes) -> list[bytes]:
        scope = asker.place.scope  # private addresses are not shown to the public
        nearest = self._table.closest(int.from_bytes(key), REFERRALS + 1)
        return [c.wire for c in nearest if c.id != asker.id and c.place.scope >= scope][:REFERRALS]

    async def _manages_alone(self, barred: bytes | None) -> bool:
        """If other servers are missing, a client must show that we are not the one cut off."""
        company = self._company
        if company.knows_nobody or not company.is_sole_manager:
            return company.is_sole_manager
        if barred == self.me.id:
            return False
        loop = asyncio.get_running_loop()
        asked = loop.time()
        answered: asyncio.Future[None] = loop.create_future()
        silent = {link.contact.id for link in company.witnesses()}

        def done(client: bytes, reply: Reply) -> None:
            silent.discard(client)
            if isinstance(reply, Refused):
                company.clients.left(client)
            if not (silent and isinstance(reply, Refused)):
                settle(answered)

        for link in company.witnesses():
            self._rpc.request(link.contact, Op.PING, (), partial(done, link.contact.id))
        await answered
        return any(link.heard >= asked for link in company.witnesses()) and company.is_sole_manager
