"""kademlia's server on our links: finding the managers of a key, and being found."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from kademlia.network import Server

from overlay import limits
from overlay.addresses import Address, dialable, may_refer, pack_address, unpack_address
from overlay.config import Config
from overlay.dht.clients import Clients
from overlay.dht.clock import ClockVote, count_votes
from overlay.dht.lookup import REFERRALS, Crawl, Found
from overlay.dht.routing import Table
from overlay.host import Host
from overlay.stats import Stats
from overlay.tasks import settle
from overlay.transport.contact import Contact
from overlay.transport.links import Link, Links
from overlay.transport.rpc import Reply, Respond, Rpc
from protocols.identity import ID_BYTES, Identity
from protocols.limits import MAX_TIME, K
from protocols.reasons import Refused
from protocols.records.keys import NOT_A_MANAGER, Summary
from protocols.wire.messages import Op
from protocols.wire.packets import pre_shared_key

_NO_SUMMARY = Summary(b"", 0)


class Dht(Server):
    """Stock storage holds one value a key, so the manager keeps its own and `summarise`s it."""

    def __init__(self, host: Host, identity: Identity, config: Config) -> None:
        super().__init__(K, node_id=identity.id)
        self.host, self.identity, self.config = host, identity, config
        self.stats = Stats()
        self.out_of_reach = False  # as the latest lookup found
        self.summarise: Callable[[bytes], Summary] = lambda key: Summary(NOT_A_MANAGER, 0)
        self.watchers: list[Callable[[], None]] = []  # told when the company changes
        self.is_first = not (config.bootstrap or config.client)  # it has no other node to join
        self._now = asyncio.get_running_loop().time
        self.clients = Clients(self._now)

    async def open(self) -> Address:
        """Bind the socket. Returns the address at which others reach us, as far as we know."""
        host, config = self.host, self.config
        psk = await host.offload(lambda: pre_shared_key(config.network_key))
        address = (await host.resolve(config.listen))[0]
        self.links = Links(host, self.identity, config, psk, self.stats)
        if config.advertise:
            self.links.advertised = pack_address((await host.resolve(config.advertise))[0])
        address = host.bind(address, self.links.receive)
        self.me = self.node = Contact(self.identity.id, dialable(address))
        self.table = Table(self.me, self._changed)
        self.rpc = self.protocol = Rpc(self.links, self.me, self.stats)
        self.rpc.on_link, self.rpc.on_heard = self._on_link, self._on_heard
        self.rpc.on_silence = lambda contact: self.table.strike(contact, self._now())
        self.rpc.handle(Op.PING, lambda asker, respond: (float(host.time()),))
        self.rpc.handle(Op.BYE, self._on_bye)
        self.rpc.handle(Op.FIND, self._on_find)
        return config.advertise or address

    async def locate(
        self, key: bytes, barred: bytes | None = None, summarise: bool = False
    ) -> Found:
        with self.stats.timing("lookup"):
            crawl = Crawl(self.rpc, self.table, self.stats, key, barred, summarise)
            found = await crawl.find(None if self.config.client else self.me)
        self.out_of_reach = found.out_of_reach
        if not found.managers and await self._manages_alone(barred):
            with suppress(Refused):  # our store has failed
                return Found([self.me], [self.summarise(key)], 0, False)
        return found

    async def ping(self, contact: Contact) -> None:
        """The table learns of the outcome by itself."""
        with suppress(Refused):
            (clock,) = await self.rpc.call(contact, Op.PING)
            if (link := self.links.by_address.get(contact.address)) and 0 <= clock <= MAX_TIME:
                link.clock_read = self._now()
                link.clock = clock - link.clock_read

    def stop(self) -> None:
        """Tell those who may count on us, so that they repair at once."""
        for link in list(self.links.by_address.values())[-512:]:
            self.rpc.tell(link, Op.BYE)
        self.rpc.close()

    @property
    def knows_nobody(self) -> bool:
        """It is a network's first node, and has met no other that serves."""
        return self.is_first and not (self.table.members or self.table.lost)

    @property
    def is_sole_manager(self) -> bool:
        """Whether its network is this node and clients, for whom it manages every key."""
        if self.table.live or self.config.client:
            return False
        if self.knows_nobody:
            return self.clients.have_come
        absent = len(self.table.members) + len(self.table.lost)
        # With K or more, it is cut off from a network of which it holds only a part.
        return 0 < absent < K and bool(self.clients.present())

    @property
    def has_managers(self) -> bool:
        return bool(self.table.live) or self.is_sole_manager

    def witnesses(self) -> list[Link]:
        """Those whose clocks judge ours: the live contacts or, with none, the latest clients."""
        if not self.table.live:
            return self.clients.present()[-K:]
        links = (self.links.by_address.get(c.address) for c in self.table.live.values())
        return [link for link in links if link]

    def skew_of(self, link: Link) -> float:
        """The peer's clock minus ours."""
        return link.clock + self._now() - self.host.time()

    @property
    def clock(self) -> ClockVote:
        """A tie with other servers leaves no majority to work with. One with clients does."""
        drift = self._now() - self.host.time()
        skews = [link.clock + drift for link in self.witnesses()]
        return count_votes(skews, ties_against_us=bool(self.table.live))

    async def _manages_alone(self, barred: bytes | None) -> bool:
        """If other servers are missing, a client must show that we are not the one cut off."""
        if self.knows_nobody or not self.is_sole_manager:
            return self.is_sole_manager
        if barred == self.me.id:
            return False
        asked = self._now()
        answered: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        silent = {link.contact.id for link in self.witnesses()}

        def done(client: bytes, reply: Reply) -> None:
            silent.discard(client)
            if isinstance(reply, Refused):
                self.clients.left(client)
            if not (silent and isinstance(reply, Refused)):
                settle(answered)

        for link in self.witnesses():
            self.rpc.request(link.contact, Op.PING, (), partial(done, link.contact.id))
        await answered
        return any(link.heard >= asked for link in self.witnesses()) and self.is_sole_manager

    def _on_link(self, link: Link) -> None:
        if link.peer.client:
            if held := self.table.live.get(link.contact.long_id):
                self.table.strike(held, self._now(), limits.STRIKES)
            self._on_heard(link)
            return
        link.listed = link.dialled or not link.peer.advertised
        if not link.listed:
            advertised = Contact(link.contact.id, unpack_address(link.peer.advertised))
            link.listed = advertised.address == link.contact.address
            known = self.table.live.get(advertised.long_id)
            proven = link.listed or (known and known.boot == link.contact.boot)
            if not proven and may_refer(link.contact.ip, advertised.ip):
                self.links.dial(advertised.address)  # a claim, until it answers there
        self._on_heard(link)

    def _on_heard(self, link: Link) -> None:
        """A peer with two addresses keeps the one we know until that falls silent."""
        if link.peer.client and not self.config.client and self.clients.heard(link):
            self._changed()
        known = self.table.live.get(link.contact.long_id)
        if link.listed and (known is None or known.boot != link.contact.boot):
            self.table.add_contact(link.contact)

    def _on_bye(self, asker: Contact, respond: Respond) -> None:
        known = self.table.live.get(asker.long_id)
        if known is None or known.boot == asker.boot:
            self.table.strike(known or asker, self._now(), limits.STRIKES)
        link = self.links.by_address.get(asker.address)
        if link and link.contact.boot == asker.boot:
            self.links.forget(link)
            self.clients.left(asker.id)

    def _on_find(
        self, asker: Contact, respond: Respond, key: bytes, summarise: bool
    ) -> Sequence[object]:
        if len(key) != ID_BYTES:
            raise Refused("malformed_message")
        if self.config.client:
            raise Refused("client")
        scope = asker.place.scope  # private addresses are not shown to the public
        nearest = self.table.closest(int.from_bytes(key), REFERRALS + 1)
        wires = [c.wire for c in nearest if c.id != asker.id and c.place.scope >= scope]
        return wires[:REFERRALS], *(self.summarise(key) if summarise else _NO_SUMMARY)

    def _changed(self) -> None:
        for watcher in self.watchers:
            watcher()
