"""A node's rulings: by its lists, its subscriptions, then the block policy; and all they block."""

from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from attrs import define
from cachetools import LRUCache

from overlay.dht.company import Company
from overlay.dht.service import Dht
from overlay.host import Host
from overlay.rater.dating import Dating
from overlay.store.notes import Notes
from overlay.tasks import each
from protocols.addresses import rated_as
from protocols.errors import StoreError
from protocols.limits import DAY
from protocols.models.blocking.case import Finding, Viewer
from protocols.models.blocking.friends import Web, gather_web
from protocols.models.blocking.hearing import Heard, contexts_of, hear
from protocols.models.blocking.ranks import NO_BAD_RATING
from protocols.records.ratings import canonical_subject, check_time
from trustnode.blocking.checking import Checking
from trustnode.blocking.drawing import Drawing
from trustnode.blocking.following import Following
from trustnode.blocking.lists import Lists
from trustnode.blocking.painting import listed
from trustnode.blocking.pardons import Pardons
from trustnode.blocking.ruling import Ruling, make_ruling
from trustnode.blocking.sources import NetworkSources
from trustnode.blocking.subscribed import Subscribed
from trustnode.blocking.whole_list import WholeList

T = TypeVar("T")

_STALE = " (stale: its managers are out of reach)"
_UNREAD = "no bad rating of it is known, but its managers are out of reach"


class Survey(NamedTuple):
    rulings: list[Ruling]  # disjoint CIDR ranges in order, IPv4 first, less the allowed addresses
    stale: bool  # some managers were out of reach, so it rests on our copy of friends' bulletins
    unknown: bool  # there is no such copy yet, or our clock is too wrong to judge it by
    edition: str  # changes whenever the rulings do


class Run(Protocol):
    async def __call__(
        self, evaluation: Coroutine[Any, Any, T], is_heavy: Callable[[], bool]
    ) -> T: ...


@define(slots=False)
class Blocker:
    _lists: Lists
    _subscribed: Callable[[], Subscribed]
    _following: Following
    _checking: Checking
    _viewer: Callable[[], Viewer]
    _sources: Callable[[Sequence[str], Sequence[str]], NetworkSources]  # contexts, spellings
    _run: Run
    _notes: Notes
    _dating: Dating
    _company: Company
    _dht: Dht
    _host: Host

    def __attrs_post_init__(self) -> None:
        # The contexts whose list has ever been drawn up with managers in reach; "" for the usual.
        self._surveyed = set(self._notes.read("surveyed"))
        self._pardons = Pardons(self._lists, self._subscribed, self._notes)
        self._drawings = LRUCache[str, Drawing](4)

    async def rule(self, subject: str, context: str | None, at: float | None) -> Ruling:
        """`at` asks what the ruling would be at another time."""
        await self._dating.check()
        now = self._host.time() if at is None else check_time(at)
        spelled = canonical_subject(subject)
        subject = rated_as(spelled)
        contexts = contexts_of(context)
        entry = self._lists.match(subject, now)
        if entry and entry.is_pardon:
            await self.web()  # which ends the pardon, if its time has come
            entry = self._lists.match(subject, now)
        if entry:
            return listed(subject, entry)
        if ruling := self._subscribed().rule(subject):
            return ruling
        heard: dict[str, Heard] = {}
        sources = self._sources(contexts, [spelled])

        async def hear_in(context: str) -> None:
            viewer = self._viewer()._replace(now=now)
            heard[context] = await self._run(
                hear(sources, viewer, context, subject), sources.is_heavy
            )

        checks = self._checking.checks
        await each(contexts, hear_in, len(contexts))
        if any(one.finding.basis == "hearsay" for one in heard.values()):
            await self._checking.catch_up()  # a host that we have just rated may have been a miss
            if self._checking.checks is not checks:
                await each(contexts, hear_in, len(contexts))
        finding, decided_in, _ = max((heard[one] for one in contexts), key=lambda one: one.force)
        return self._ruling(subject, finding, decided_in, sources.complete)

    async def survey(self, context: str | None) -> Survey:
        """Every blocked address that this node can find, but for those of subscribed lists."""
        await self._dating.check()
        contexts = contexts_of(context)
        viewer = self._viewer()
        sources = self._sources(contexts, ())
        web = await self._gather(sources, viewer)
        was_read = sources.complete and self._company.has_managers and not self._dht.out_of_reach
        reached = was_read and not self._company.is_cut_off
        asked = "" if context is None else contexts[0]
        if was_read and asked not in self._surveyed:
            with suppress(StoreError):
                self._notes.write("surveyed", asked, True)
            self._surveyed.add(asked)
        drawing = self._drawings.setdefault(asked, Drawing(contexts, self._ruling))
        drawn = partial(drawing.draw, viewer, web, self._lists.current(), reached)
        rulings, edition = await self._host.offload(drawn)
        stale = not (reached or self._company.knows_nobody)
        never = asked not in self._surveyed and bool(viewer.pinned or not rulings)
        unknown = (stale and never) or await self._clock_is_far_ahead()
        return Survey(rulings, stale, unknown, edition)

    def whole_list(self, survey: Survey, subscriptions: bool = True) -> WholeList:
        subscribed = self._subscribed() if subscriptions else Subscribed()
        return WholeList(survey.rulings, self._lists.current(), subscribed)

    async def blocklist(self, context: str | None) -> Sequence[Ruling]:
        whole = self.whole_list(await self.survey(context))
        if not whole.subscribed.lists:
            return whole.own
        return await self._host.offload(whole.as_list_if_short)

    async def pardon(self, ruling: Ruling, context: str | None) -> None:
        web = await self.web()
        contexts = contexts_of(context)
        self._pardons.grant(ruling.subject, ruling.until, contexts, self._viewer(), web)

    async def web(self) -> Web:
        return await self._gather(self._sources(contexts_of(None), ()), self._viewer())

    async def _gather(self, sources: NetworkSources, viewer: Viewer) -> Web:
        web = await self._run(gather_web(sources, viewer), sources.is_heavy)
        if sources.complete:
            self._following.keep_only(sources.friends)
        self._pardons.review(viewer, web, sources.complete or self._company.knows_nobody)
        return web

    def _ruling(
        self, subject: str, finding: Finding, context: str | None, complete: bool
    ) -> Ruling:
        ruling = make_ruling(subject, finding, context, complete)
        if complete or self._company.knows_nobody or finding.basis == "own":
            return ruling
        if finding.reason == NO_BAD_RATING:
            return replace(ruling, reason=_UNREAD)
        return replace(ruling, reason=ruling.reason + _STALE) if ruling.blocked else ruling

    async def _clock_is_far_ahead(self) -> bool:
        """Blocks would then lapse before their time. After a sleep it only seems so, so ask."""
        if self._company.clock.skew < -DAY:
            await self._dht.read_clocks()
        return self._company.clock.skew < -DAY
