"""Keeps track of the servers and clients that a node knows, and of what their clocks say."""

import asyncio
from collections.abc import Callable, Sequence
from itertools import takewhile
from statistics import median_high, median_low
from typing import NamedTuple

from attrs import define
from cachetools import FIFOCache, TTLCache

from overlay import limits
from overlay.addresses import PRIVATE, PUBLIC, Address, may_refer, place_of, unpack_address
from overlay.dht.address_book import AddressBook
from overlay.dht.partition import PartitionDetector
from overlay.dht.routing import Table
from overlay.environment import Environment
from overlay.tasks import Watchers
from overlay.transport.contact import Contact
from overlay.transport.links import Link, Links
from overlay.transport.rpc import Respond
from protocols.limits import CLOCK_AHEAD, K
from protocols.records.keys import Key
from protocols.wire.messages import ByeRequest
from protocols.wire.packets import Role

_SAME_DRIFT = 0.1  # seconds between our two clocks; past it, the wall clock has been set
_CLIENT_SILENCE = limits.CONTACT_SILENCE + 60.0  # by then a running client has pinged us
_JUST_NOW = 1.0
_LATELY = 3 * limits.KEEP_ALIVE
_CLAIM_SPACING = 10.0  # seconds between two calls to an address that a peer advertises


class ClockVote(NamedTuple):
    """A ClockVote says what the peers' clocks make of ours. They never set it.

    With no witness, or a tie that blames nobody, a clock is neither off nor confirmed.
    """

    skew: float = 0.0  # the median clock, ours among them, minus ours
    witnesses: int = 0
    confirmed: bool = False  # a majority agrees with ours
    is_unanimous: bool = True  # all do

    @property
    def off(self) -> bool:
        return abs(self.skew) > CLOCK_AHEAD

    @property
    def doubted(self) -> bool:
        return self.witnesses > 0 and not self.confirmed


def count_votes(skews: Sequence[float], ties_against_us: bool) -> ClockVote:
    """`skews` are the witnesses' clocks minus ours. Our own clock has a vote too."""
    votes = [0.0, *skews]
    kinder, harsher = sorted((median_low(votes), median_high(votes)), key=abs)
    confirmed = bool(skews) and abs(harsher) <= CLOCK_AHEAD
    unanimous = max(map(abs, votes)) <= CLOCK_AHEAD
    return ClockVote(harsher if ties_against_us else kinder, len(skews), confirmed, unanimous)


class Clients:
    """The clients that use this node are in no routing table, so only their links show them."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._links = FIFOCache[bytes, Link](limits.MAX_LINKS)

    def heard(self, link: Link) -> bool:
        """Returns whether the client is the only one, and has just come."""
        first = not self._links
        self.left(link.contact.id)
        self._links[link.contact.id] = link
        return first

    def has(self, peer: bytes) -> bool:
        return peer in self._links

    def left(self, peer: bytes) -> None:
        self._links.pop(peer, None)

    def present(self) -> list[Link]:
        """Returns their links, with the one heard last at the end."""
        since = self._now() - _CLIENT_SILENCE
        while self._links and (oldest := next(iter(self._links.values()))).heard < since:
            self.left(oldest.contact.id)
        return list(self._links.values())


@define(slots=False)
class KnownPeers:
    _env: Environment
    links: Links
    _had_clients: bool  # in an earlier run

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._time = self._env.host.time
        self.watchers = Watchers[()]()  # told when the peers or our role change
        self.table = Table(self.links.me, self._changed)
        self.clients = Clients(self._now)
        self.book = AddressBook(self._time)
        self.mapped: Address | None = None  # our address outside, as the router says
        self.reachable: bool | None = None  # by strangers, as the latest check found
        self.is_stranded = False  # it cannot be reached, and has no server that can
        self._claims = TTLCache[Address, None](limits.MAX_LINKS, _CLAIM_SPACING, self._now)
        self.partition = PartitionDetector(self.table, lambda: not self.is_client, self._time)
        config = self._env.config
        self.is_first = not (config.bootstrap or config.client)  # with none to join
        self._vote: ClockVote | None = None  # until a witness or its clock changes
        self._voted_drift = 0.0
        self._is_relied_on = False  # by a node that would serve beside it, if it could be reached

    @property
    def is_client(self) -> bool:
        """The node is a client by its settings, or for as long as others cannot reach it."""
        return self._env.config.client or self.links.unreachable

    @property
    def is_served(self) -> bool:
        """The node is a client that has a server, and so needs no link with other clients."""
        return self.is_client and bool(self.table.live)

    @property
    def knows_nobody(self) -> bool:
        """The node is a network's first, or has become its hub, and knows no other server."""
        is_hub = self.is_first or (self._is_relied_on and not self.is_client)
        return is_hub and not (self.table.members or self.table.lost)

    @property
    def is_sole_manager(self) -> bool:
        """The network is this node and clients, for whom it manages every key."""
        if self.table.live or self.is_client:
            return False
        if self.knows_nobody:
            return self._had_clients
        absent = len(self.table.members) + len(self.table.lost)
        # With K or more, it is cut off from a network of which it holds only a part.
        return 0 < absent < K and bool(self.clients.present())

    @property
    def has_managers(self) -> bool:
        return bool(self.table.live) or self.is_sole_manager

    @property
    def is_cut_off(self) -> bool:
        """The node has lost so much of its network that it may miss what the rest is told."""
        return self.partition.sees_split or self.partition.others_see_split

    @property
    def is_small(self) -> bool:
        """The network has so few servers that each of them manages every key."""
        return len(self.table.live) + (not self.is_client) <= K

    @property
    def is_ready(self) -> bool:
        """The node has peers and agrees with their clocks, or it is a network's first node."""
        return not self.clock.off if self.has_managers else self.is_first

    def live_managers(self, key: Key) -> list[Contact]:
        """Returns the key's managers as the routing table alone shows them."""
        return self.table.managers(key, self.table.live, not self.is_client)

    def witnesses(self) -> list[Link]:
        """Returns those whose clocks judge ours: the live contacts, or else the latest clients."""
        if not self.table.live:
            return self.clients.present()[-K:]
        links = (self.links.by_address.get(c.address) for c in self.table.live.values())
        return [link for link in links if link]

    def possible_servers(self) -> list[Contact]:
        """Returns the live servers, and the clients that would serve if they had to."""
        since = self._now() - _LATELY
        clients = [link for link in self.clients.present() if link.heard > since]
        willing = [link.contact for link in clients if link.role is Role.UNREACHABLE]
        return [*self.table.live.values(), *willing]

    def heard_within(self, seconds: float) -> list[Link]:
        """Returns the admitted links, with the one heard last first."""
        since = self._now() - seconds
        latest_first = reversed(self.links.by_address.values())
        recent = takewhile(lambda link: link.heard > since, latest_first)
        return [link for link in recent if link.admitted]

    def skew_of(self, link: Link) -> float:
        """Returns the peer's clock minus ours."""
        return link.clock + self._now() - self._time()

    @property
    def clock(self) -> ClockVote:
        """Returns the vote on our clock. We lose a tie with servers, and win one with clients."""
        drift = self._now() - self._time()
        was_set = abs(drift - self._voted_drift) > _SAME_DRIFT
        if self._vote is None or was_set or not self.table.live:
            skews = [link.clock + drift for link in self.witnesses()]
            self._vote = count_votes(skews, ties_against_us=bool(self.table.live))
            self._voted_drift = drift
        return self._vote

    def note_clock(self, contact: Contact, clock: float) -> None:
        if link := self.links.by_address.get(contact.address):
            self._vote = None
            link.clock_read = self._now()
            link.clock = clock - link.clock_read

    def on_silence(self, contact: Contact) -> None:
        link = self.links.by_address.get(contact.address)
        is_there = link and link.admitted and link.contact.id == contact.id
        if link and is_there and self._now() - link.heard < _JUST_NOW:
            return  # it has made a new link since our last try
        was_live = contact.long_id in self.table.live
        self.table.strike(contact, self._now())
        if was_live and contact.long_id not in self.table.live:
            self._follow(contact)
        if link and link.contact.id != contact.id and link.listed:
            self.partition.replaced_by(link.contact)
        elif contact.long_id not in self.table.live:
            self.partition.fell_silent(contact, was_live)

    def _follow(self, silent: Contact) -> None:
        """Lists a silent server at another address from which it has lately been heard."""
        for link in self.heard_within(_LATELY):
            contact = link.contact
            is_elsewhere = contact.id == silent.id and contact.wire not in self.table.strikes
            if is_elsewhere and link.listed:
                self.table.add_contact(contact)
                return

    def on_link(self, link: Link) -> None:
        self._vote = None
        contact = link.contact
        known = self.table.live.get(contact.long_id)
        self.book.met(contact)
        if link.role is Role.SERVER:
            self.clients.left(contact.id)
            self.partition.replaced_by(contact)
            link.listed = link.dialled or _is_where_it_says(link)
        elif link.role is Role.UNREACHABLE:
            self._is_relied_on |= not link.dialled
        elif known:
            self.table.strike(known, self._now(), limits.STRIKES)
        self.on_heard(link)
        if link.role is Role.UNREACHABLE:  # only now, so that a sole manager is never left alone
            self.table.forget(contact.id)
            if self.is_small:
                self._changed()

    def on_relied_on(self) -> None:
        """Notes that a client of ours has no other server."""
        if not self._is_relied_on:
            self._is_relied_on = True
            self._changed()

    def on_heard(self, link: Link) -> None:
        """A peer with two addresses keeps the one we know until that falls silent."""
        self.partition.heard(link.contact.id)
        if self.links.by_address.get(link.contact.address, link).role is not link.role:
            return  # it was sent before the peer changed its role
        if link.role is not Role.SERVER and not self.is_client:
            self._had_clients = True
            if self.clients.heard(link):
                self._changed()
        known = self.table.live.get(link.contact.long_id)
        if known and known.boot != link.contact.boot:
            known = None
        if link.listed and known is None:
            self.table.add_contact(link.contact)
        if link.advertised and link.role is Role.SERVER:
            self._try_advertised(link, known)

    def _try_advertised(self, link: Link, known: Contact | None) -> None:
        """An advertised address is a claim until the peer answers there.

        It then replaces another port of the same host, which a NAT keeps open for us alone.
        """
        address = unpack_address(link.advertised)
        if known and (known.address == address or known.ip != address[0]):
            return
        if address == link.contact.address:
            self.table.add_contact(link.contact)
        elif (known or not link.listed) and address not in self._claims:
            self._claims[address] = None
            if may_refer(link.contact.ip, address[0]):
                self.links.dial(address)

    def set_unreachable(self, unreachable: bool) -> None:
        self.links.unreachable = unreachable
        self.clients = Clients(self._now)
        self._changed()

    def on_bye(self, asker: Contact, request: ByeRequest, respond: Respond) -> None:
        known = self.table.live.get(asker.long_id)
        if known is None or known.boot == asker.boot:
            self.table.strike(known or asker, self._now(), limits.STRIKES)
        link = self.links.by_address.get(asker.address)
        if link and link.contact.boot == asker.boot:
            self.links.forget(link)
            self.clients.left(asker.id)
            if link.role is Role.CLIENT:  # it may never run again, and calls us if it does
                self.book.forget(asker.id)

    def on_shut_out(self, peer: bytes) -> None:
        """Forgets a peer that is no longer a member. Nobody misses it, so it shows no split."""
        self.partition.forget(peer)
        self.clients.left(peer)
        self.book.bar(peer)
        self.table.forget(peer)
        self._changed()

    def _changed(self) -> None:
        self._vote = None
        self.watchers.notify()


def _is_where_it_says(link: Link) -> bool:
    """A neighbour is, too: from inside, many routers do not answer at their outside address."""
    if not link.advertised:
        return True
    address = unpack_address(link.advertised)
    is_neighbour = link.contact.place.scope == PRIVATE and place_of(address[0]).scope == PUBLIC
    return address == link.contact.address or is_neighbour
