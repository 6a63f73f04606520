"""Finds members through BitTorrent's DHT, and keeps a link to the nearest of them.

Invariants:
- Nothing is sent, and libtorrent is not loaded, until the node invites or joins with `anywhere`.
- While its neighbours are linked and no invitation is open, a node reads and writes nothing.
- A node counts as linked once it is heard. Whether it is admitted is the doorkeeper's business.
"""

import asyncio
import logging
from contextlib import suppress
from math import inf
from typing import Any

from attrs import define
from cachetools import TTLCache

from overlay import limits
from overlay.addresses import PRIVATE, PUBLIC, Address, interface_ips, pack_address, place_of
from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.nat.dht_access import DhtAccess
from overlay.nat.mailboxes import Knocking, Mailboxes
from overlay.nat.meeting import Call, Meeting, Unlinked
from overlay.nat.noticeboard import Noticeboard, SlotReader
from overlay.nat.port_mapping import PortMapping
from overlay.transport.links import Link, Links
from protocols.membership.community import Community
from protocols.membership.records import Ticket
from protocols.membership.rendezvous import (
    MAX_ADDRESSES,
    NatKind,
    Whereabouts,
    can_meet,
    neighbours,
    ring_of,
)

log = logging.getLogger("trustnode")

_BUSY_TICK, _IDLE_TICK = 1.0, 4.0
_KEEP_OPEN = 20.0  # seconds of silence before a knock; a NAT may forget a link after 30
_KNOCK_EVERY = 8.0
_MISSING = 45.0  # seconds of silence after which a neighbour is sought
_FIRST_ROUND = 90.0  # by then a member that seeks us has read our note, and called


@define(slots=False)
class Rendezvous:
    _env: Environment
    _links: Links
    _membership: Membership
    _call: Call
    _port_mapping: PortMapping

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._access: DhtAccess | None = None
        self._meetings: dict[str, Meeting] = {}
        self._mailboxes = Mailboxes(self._env)
        self._knocking: Knocking | None = None
        self._knocked = TTLCache[str, None](limits.MAX_LINKS, _KNOCK_EVERY, self._now)
        self._community: Community | None = None  # of which the next two are
        self._ring: list[str] = []
        self._tickets: list[Ticket] = []
        self._complaint: str | None = None
        self._round_began = -inf
        self._has_searched = asyncio.Event()
        self._wake = self._env.tasks.repeat(self._step)
        self._membership.watchers.append(self._wake.set)

    @property
    def problem(self) -> str | None:
        """Says why the node cannot use BitTorrent's DHT, although it should."""
        return self._access.problem if self._access else None

    @property
    def outside(self) -> Address | None:
        """Gives the address at which DHT nodes last saw the node's socket."""
        return self._access.outside.address if self._access else None

    @property
    def nat(self) -> NatKind:
        is_own = self.outside is not None and self._env.host.owns(self.outside[0])
        if is_own or self._port_mapping.address or self._env.config.advertise:
            return NatKind.OPEN
        return self._access.outside.nat if self._access else NatKind.UNKNOWN

    @property
    def sought(self) -> list[str]:
        return list(self._meetings)

    @property
    def unlinked(self) -> dict[str, Unlinked]:
        """Gives the nodes that answer our notes and none of our calls, by ID."""
        return {name: one.unlinked for name, one in self._meetings.items() if one.unlinked}

    @property
    def is_knocking(self) -> bool:
        """The node is a guest that asks, in the DHT, to be let in."""
        return self._knocking is not None

    async def first_round(self) -> None:
        """Returns once each member that has left us a note is linked, or has had time to call."""
        if not self._membership.anywhere:
            return
        self._round_began = self._now()
        self._has_searched.clear()
        for meeting in self._meetings.values():
            meeting.hurry()
        self._wake.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_ROUND):
                await self._has_searched.wait()

    async def _step(self) -> float:
        if not (self._membership.anywhere and self._env.host.bound):
            self._stop()
            return inf
        if self._access is None:
            self._access = DhtAccess(self._env, self._links)
        linked = self._linked()
        wanted = self._members_wanted(linked) | self._introduced(linked)
        wanted.pop(self._env.identity.name, None)
        kept = [linked[name] for name in wanted if name in linked]
        self._keep_open(kept)
        self._seek({name: public for name, public in wanted.items() if name not in linked})
        is_busy = self._access.is_needed = bool(self._meetings or self._mailboxes.readers)
        if board := self._access.board:
            self._exchange(board)
        are_there = all(link.heard >= self._round_began for link in kept)
        is_done = are_there and all(one.is_in_vain for one in self._meetings.values())
        if is_done or self._access.is_barred:
            self._has_searched.set()
        if self.problem and self.problem != self._complaint:
            log.warning("cannot look for members: %s", self.problem)
        self._complaint = self.problem
        return _BUSY_TICK if is_busy else _IDLE_TICK

    def _stop(self) -> None:
        """A node that was refused is as it was before it tried to join."""
        if self._access:
            self._access.close()
        self._access = self._knocking = None
        self._seek({})

    def _linked(self) -> dict[str, Link]:
        """Returns the link on which each peer was last heard, if that was lately."""
        since = self._now() - _MISSING
        links = self._links.by_address.values()
        return {link.name: link for link in links if link.heard > since}

    def _members_wanted(self, linked: dict[str, Link]) -> dict[str, bytes]:
        membership, me = self._membership, self._env.identity.name
        community, now = membership.community, membership.now()
        if community is not self._community:
            self._community, self._ring = community, ring_of(community)
            self._tickets = [one for one in community.open_tickets(-inf) if one.anywhere]
        if not membership.is_member:
            self._mailboxes.mind([], [])
            return {}
        tickets = [ticket for ticket in self._tickets if now < ticket.expires]
        self._mailboxes.mind(tickets, [name for name in self._ring if name in linked])
        return {one: community.members[one].public for one in neighbours(me, self._ring, linked)}

    def _introduced(self, linked: dict[str, Link]) -> dict[str, bytes]:
        """Returns the guests that have knocked, and the members that have answered our knock."""
        membership, invitation = self._membership, self._membership.invitation
        community = membership.community
        for guest in self._mailboxes.guests.keys() & community.members.keys() & linked.keys():
            self._mailboxes.forget(guest)
        if not (invitation and self._must_knock(invitation.ticket, linked)):
            self._knocking = None
            return self._mailboxes.guests
        if self._knocking is None or self._knocking.ticket != invitation.ticket:
            self._knocking = Knocking(self._env, invitation.ticket, invitation.seed)
        return self._mailboxes.guests | self._knocking.step()

    def _must_knock(self, ticket: Ticket, linked: dict[str, Link]) -> bool:
        """One who is invited again may not have heard that it lost its former seat."""
        community, seat = self._membership.community, (ticket.id, self._env.identity.name)
        if seat in community.seats or seat in community.expulsions:
            return False
        is_in = self._membership.is_member and not linked.keys().isdisjoint(community.members)
        return ticket.anywhere and not is_in and can_meet(ticket.key) and can_meet(ticket.author)

    def _keep_open(self, links: list[Link]) -> None:
        since = max(self._now() - _KEEP_OPEN, self._round_began)
        for link in links:
            if link.heard < since and link.name not in self._knocked:
                self._knocked[link.name] = None
                self._env.tasks.spawn(self._call(link.contact.address))

    def _seek(self, missing: dict[str, bytes]) -> None:
        for name in self._meetings.keys() - missing.keys():
            self._meetings[name].end()
        self._meetings = {
            name: self._meetings.get(name) or Meeting(self._env, public, self._call)
            for name, public in missing.items()
        }

    def _exchange(self, board: Noticeboard) -> None:
        board.collect()
        readers: list[SlotReader[Any]] = [*self._mailboxes.readers]
        writers = self._mailboxes.writers
        if self._knocking:
            readers.append(self._knocking.reader)
            writers.append(self._knocking.writer)
        if self._meetings:
            here = self._whereabouts()
            for meeting in self._meetings.values():
                meeting.step(here)
                readers.append(meeting.reader)
                writers.append(meeting.writer)
        board.read(readers)
        board.write(writers)

    def _whereabouts(self) -> Whereabouts:
        ip, port = self._links.bound
        ips = interface_ips() if ip in ("0.0.0.0", "::") else [ip]
        own = [(one, port) for one in ips if self._env.host.reaches(one) and place_of(one).usable]
        advertised = self._access.advertised if self._access else None
        outside = [advertised, self._port_mapping.address, self.outside]
        outside += [one for one in own if place_of(one[0]).scope == PUBLIC]
        packed = [pack_address(one) for one in outside if one]
        inside = [pack_address(one) for one in own if place_of(one[0]).scope == PRIVATE]
        return Whereabouts(
            tuple(dict.fromkeys(packed))[:MAX_ADDRESSES],
            tuple(inside[:MAX_ADDRESSES]),
            self.nat,
        )
