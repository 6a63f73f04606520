"""A node's rulings: by its lists, its subscriptions, then the block policy; and all they block.

All of those are held here, so a ruling sends nothing.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from attrs import define
from cachetools import LRUCache

from overlay.dht.company import Company
from overlay.dht.service import Dht
from overlay.host import Host
from overlay.rater.dating import Dating
from overlay.store.notes import Notes
from protocols.bans.index import contexts_of
from protocols.bans.judging import Contexts
from protocols.bans.policy import Policy
from protocols.bans.ranks import UNACCUSED
from protocols.bans.suspects import suspect_of
from protocols.errors import StoreError
from protocols.limits import DAY
from protocols.records.ratings import check_time
from trustnode.blocking.briefs import LONG, Ban
from trustnode.blocking.drawing import Drawing
from trustnode.blocking.following import Following
from trustnode.blocking.lists import Lists
from trustnode.blocking.painting import Painting, listed
from trustnode.blocking.pardons import Pardons
from trustnode.blocking.ruling import Ruling, as_stale, make_ruling
from trustnode.blocking.subscribed import Subscribed
from trustnode.blocking.whole_list import WholeList

_UNREAD = "no bad rating of it is known, but your friends' bulletins are out of reach"


class Snapshot(NamedTuple):
    rulings: list[Ban]  # disjoint CIDR ranges in order, IPv4 first, less the allowed addresses
    stale: bool  # some managers were out of reach, so it rests on our copy of friends' bulletins
    unknown: bool  # there is no such copy yet, or our clock is too wrong to judge it by
    edition: str  # changes whenever the rulings do


@define(slots=False)
class Blocker:
    _policy: Policy
    _following: Following
    _lists: Lists
    _subscribed: Callable[[], Subscribed]
    _notes: Notes
    _dating: Dating
    _company: Company
    _dht: Dht
    _host: Host

    def __attrs_post_init__(self) -> None:
        # The contexts whose list has ever been drawn up with managers in reach; "" for the usual.
        self._known = set(self._notes.read("surveyed"))
        self._pardons = Pardons(self._lists, self._subscribed, self._policy, self._notes)
        self._drawings = LRUCache[Contexts, tuple[Drawing, Painting]](4)
        self._painting = asyncio.Lock()
        self._policy.watchers.append(self._on_change)

    async def rule(self, subject: str, context: str | None, at: float | None) -> Ruling:
        """`at` asks what the ruling would be at another time."""
        suspect = suspect_of(subject)
        contexts = contexts_of(context)
        await self._dating.check()
        await self._following.ready()
        now = self._host.time() if at is None else check_time(at)
        entry = self._lists.match(suspect.subject, now, suspect.span)
        if entry and entry.is_pardon:
            self._review_pardons([entry.target])
            entry = self._lists.match(suspect.subject, now, suspect.span)
        if entry:
            return listed(suspect.subject, entry)
        if ruling := self._subscribed().rule(suspect.subject, suspect.span):
            return ruling
        finding = self._policy.judge.find(suspect, contexts, now)
        ruling = make_ruling(suspect.subject, finding)
        if not self._is_stale:
            return ruling
        is_unread = finding is UNACCUSED and self._policy.friends
        return as_stale(replace(ruling, reason=_UNREAD) if is_unread else ruling)

    async def snapshot(self, context: str | None) -> Snapshot:
        """Every blocked address, but for those of subscribed lists."""
        contexts = contexts_of(context)
        await self._dating.check()
        await self._following.refresh()
        self._review_pardons()
        stale = self._is_stale
        is_unread = self._has_never_read("" if context is None else contexts[0])
        if contexts not in self._drawings:
            self._drawings[contexts] = Drawing(self._policy, contexts), Painting()
        drawing, painting = self._drawings[contexts]
        async with self._painting:
            rated = await drawing.draw(self._host.time())
            if not painting.is_of(rated, entries := self._lists.current()):
                await self._host.offload(partial(painting.paint, rated, entries))
            rulings, edition = painting.rulings, painting.edition
        is_unread = is_unread and bool(self._policy.friends or not rulings)
        unknown = is_unread or await self._clock_is_far_ahead()
        return Snapshot(rulings, stale or is_unread, unknown, edition)

    def whole_list(self, snapshot: Snapshot, subscriptions: bool = True) -> WholeList:
        subscribed = self._subscribed() if subscriptions else Subscribed()
        return WholeList(snapshot.rulings, self._lists.current(), subscribed, snapshot.stale)

    async def blocklist(self, context: str | None) -> Sequence[Ruling]:
        whole = self.whole_list(await self.snapshot(context))
        if len(whole.own) > LONG:
            return whole
        return await self._host.offload(whole.as_list_if_short)

    def pardon(self, ruling: Ruling, context: str | None) -> None:
        self._pardons.grant(ruling.subject, ruling.until, contexts_of(context), self._host.time())

    @property
    def _is_stale(self) -> bool:
        company = self._company
        in_reach = self._following.is_current and company.has_managers and not company.is_cut_off
        return not (in_reach or company.knows_nobody)

    def _review_pardons(self, subjects: Sequence[str] | None = None) -> None:
        is_complete = self._following.is_current or self._company.knows_nobody
        self._pardons.review(self._host.time(), is_complete, subjects)

    def _has_never_read(self, asked: str) -> bool:
        """Whether no list of these contexts has been drawn up with the network in reach."""
        company = self._company
        was_read = self._following.is_current and company.has_managers
        if was_read and not self._dht.out_of_reach and asked not in self._known:
            with suppress(StoreError):
                self._notes.write("surveyed", asked, True)
            self._known.add(asked)
        return asked not in self._known and not company.knows_nobody

    def _on_change(self, area: int) -> None:
        for drawing, _ in self._drawings.values():
            drawing.changed.add(area)

    async def _clock_is_far_ahead(self) -> bool:
        """Blocks would then lapse before their time. After a sleep it only seems so, so ask."""
        if self._company.clock.skew < -DAY:
            await self._dht.read_clocks()
        return self._company.clock.skew < -DAY
