"""Who is around: the servers of the routing table and the clients, and what their clocks say."""

import asyncio
from collections.abc import Callable

from attrs import define

from overlay import limits
from overlay.addresses import may_refer, unpack_address
from overlay.config import Config
from overlay.dht.clients import Clients
from overlay.dht.clock import ClockVote, count_votes
from overlay.dht.losses import Losses, Roll
from overlay.dht.routing import Table
from overlay.dht.second_opinions import SecondOpinions
from overlay.transport.contact import Contact
from overlay.transport.links import Link, Links
from overlay.transport.rpc import Respond
from protocols.limits import MAX_TIME, K

_SAME_DRIFT = 0.1  # seconds between our two clocks; past it, the wall clock has been set


@define(slots=False)
class Company:
    _me: Contact
    _links: Links
    _config: Config
    _time: Callable[[], float]

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self.watchers: list[Callable[[], None]] = []  # told when the company changes
        self.table = Table(self._me, self._changed)
        self.clients = Clients(self._now)
        self.losses = Losses(self.table, lambda: not self.is_client, self._now, self._time)
        self.opinions = SecondOpinions(self.table)
        self.is_first = not (self._config.bootstrap or self._config.client)  # with none to join
        self._vote: ClockVote | None = None  # until a witness or its clock changes
        self._voted_drift = 0.0
        self._is_relied_on = False  # by a node that would serve beside it, if it could be reached

    @property
    def is_client(self) -> bool:
        """By its settings, or for as long as others cannot reach it."""
        return self._config.client or self._links.unreachable

    @property
    def knows_nobody(self) -> bool:
        """It is a network's first node, or has become the hub of one, and knows no other server."""
        is_hub = self.is_first or (self._is_relied_on and not self.is_client)
        return is_hub and not (self.table.members or self.table.lost)

    @property
    def is_sole_manager(self) -> bool:
        """Whether its network is this node and clients, for whom it manages every key."""
        if self.table.live or self.is_client:
            return False
        if self.knows_nobody:
            return self.clients.have_come
        absent = len(self.table.members) + len(self.table.lost)
        # With K or more, it is cut off from a network of which it holds only a part.
        return 0 < absent < K and bool(self.clients.present())

    @property
    def has_managers(self) -> bool:
        return bool(self.table.live) or self.is_sole_manager

    @property
    def is_cut_off(self) -> bool:
        """Whether it has lost so much of its network that it may miss what the rest is told."""
        return self.losses.is_cut_off or self.opinions.say_split

    @property
    def is_small(self) -> bool:
        """Whether it has so few servers that each of them manages every key."""
        return len(self.table.live) + (not self.is_client) <= K

    @property
    def is_ready(self) -> bool:
        """It has peers and agrees with their clocks, or it is a network's first node."""
        return not self.clock.off if self.has_managers else self.is_first

    def witnesses(self) -> list[Link]:
        """Those whose clocks judge ours: the live contacts or, with none, the latest clients."""
        if not self.table.live:
            return self.clients.present()[-K:]
        links = (self._links.by_address.get(c.address) for c in self.table.live.values())
        return [link for link in links if link]

    def skew_of(self, link: Link) -> float:
        """The peer's clock minus ours."""
        return link.clock + self._now() - self._time()

    @property
    def clock(self) -> ClockVote:
        """A tie with other servers leaves no majority to work with. One with clients does."""
        drift = self._now() - self._time()
        if (
            self._vote is None
            or abs(drift - self._voted_drift) > _SAME_DRIFT
            or not self.table.live
        ):
            skews = [link.clock + drift for link in self.witnesses()]
            self._vote = count_votes(skews, ties_against_us=bool(self.table.live))
            self._voted_drift = drift
        return self._vote

    def note_clock(self, contact: Contact, clock: float) -> None:
        if (link := self._links.by_address.get(contact.address)) and 0 <= clock <= MAX_TIME:
            self._vote = None
            link.clock_read = self._now()
            link.clock = clock - link.clock_read

    def opinion(self) -> bool | None:
        """Whether we have seen a split. None if we must go by what others say."""
        if self.losses.is_cut_off:
            return True
        return None if self.opinions.is_due or self.opinions.say_split else False

    def note_opinion(self, contact: Contact, is_split: bool | None) -> None:
        self.opinions.note(contact, is_split)
        if is_split is False and contact.long_id in self.table.live:
            self.losses.reassure()

    def roll(self) -> Roll | None:
        """For the next run. One that doubts only on others' word must ask them again then."""
        return None if self.opinion() is None else self.losses.roll()

    def on_silence(self, contact: Contact) -> None:
        was_live = contact.long_id in self.table.live
        self.table.strike(contact, self._now())
        link = self._links.by_address.get(contact.address)
        if link and link.contact.id != contact.id and link.listed:
            self.losses.replaced_by(link.contact)
        elif contact.long_id not in self.table.live:
            self.losses.fell_silent(contact, was_live)

    def on_link(self, link: Link) -> None:
        self._vote = None
        if link.peer.client and link.peer.unreachable:
            self._is_relied_on |= not link.dialled
            self.on_heard(link)  # first, so that a sole manager is never without company
            self.table.forget(link.contact)
            return
        if link.peer.client:
            if held := self.table.live.get(link.contact.long_id):
                self.table.strike(held, self._now(), limits.STRIKES)
            self.on_heard(link)
            return
        self.clients.left(link.contact.id)
        self.losses.replaced_by(link.contact)
        link.listed = link.dialled or not link.peer.advertised
        if not link.listed:
            advertised = Contact(link.contact.id, unpack_address(link.peer.advertised))
            link.listed = advertised.address == link.contact.address
            known = self.table.live.get(advertised.long_id)
            proven = link.listed or (known and known.boot == link.contact.boot)
            if not proven and may_refer(link.contact.ip, advertised.ip):
                self._links.dial(advertised.address)  # a claim, until it answers there
        self.on_heard(link)

    def on_heard(self, link: Link) -> None:
        """A peer with two addresses keeps the one we know until that falls silent."""
        self.losses.heard(link.contact.id)
        latest = self._links.by_address.get(link.contact.address, link)
        if latest.peer.client != link.peer.client:
            return  # it was sent before the peer changed its role
        if link.peer.client and not self.is_client and self.clients.heard(link):
            self._changed()
        known = self.table.live.get(link.contact.long_id)
        if link.listed and (known is None or known.boot != link.contact.boot):
            self.table.add_contact(link.contact)

    def on_role(self) -> None:
        for link in self.clients.present():
            self.clients.left(link.contact.id)
        self._changed()

    def on_bye(self, asker: Contact, respond: Respond) -> None:
        known = self.table.live.get(asker.long_id)
        if known is None or known.boot == asker.boot:
            self.table.strike(known or asker, self._now(), limits.STRIKES)
        link = self._links.by_address.get(asker.address)
        if link and link.contact.boot == asker.boot:
            self._links.forget(link)
            self.clients.left(asker.id)

    def _changed(self) -> None:
        self._vote = None
        for watcher in self.watchers:
            watcher()
