"""A node's rulings: the lists first, then the block policy; and every address that they block."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from attrs import define

from overlay.dht.company import Company
from overlay.dht.service import Dht
from overlay.host import Host
from overlay.store.journal import Journal
from overlay.tasks import each
from protocols.addresses import Span, network_of, rated_as, span_of, subject_of
from protocols.batching import batches
from protocols.hosts import host_name, host_of, is_private, shares_private
from protocols.limits import DAY
from protocols.models.blocking import NO_BAD_RATING, Hearing
from protocols.records.ratings import (
    BITTORRENT,
    DEFAULT_CONTEXT,
    canonical_context,
    canonical_subject,
    check_time,
)
from trustnode.answers import Trust
from trustnode.blocking.last_known import LastKnown
from trustnode.blocking.lists import DENY, Entry, Lists, layers
from trustnode.blocking.ruling import Ruling
from trustnode.blocking.spans import flatten
from trustnode.blocking.suspects import Ask, Suspects

_BATCH = 256  # subjects between two turns of the loop
_HEARINGS = {hearsay: Hearing(hearsay) for hearsay in (True, False)}


class Survey(NamedTuple):
    rulings: list[Ruling]  # disjoint CIDR ranges in order, IPv4 first, less the allowed addresses
    stale: bool  # some managers were out of reach, so it rests on the last known rulings
    unknown: bool  # there are no such rulings yet, or our clock is too wrong to judge them by


class _Heard(NamedTuple):
    ruling: Ruling
    answer: Trust

    @property
    def weight(self) -> tuple[bool, float, bool, int]:
        """Of two contexts, the one with more to say gives the ruling."""
        accused = bool(self.answer.explanation["terms"]["accused"])
        return self.ruling.blocked, self.answer.evidence, accused, self.answer.raters


@define
class Blocker:
    _lists: Lists
    _suspects: Suspects
    _last_known: LastKnown
    _ask: Ask
    _pinned: Callable[[], frozenset[str]]
    _journal: Journal
    _company: Company
    _dht: Dht
    _host: Host
    _network: str

    async def rule(self, subject: str, context: str | None, at: float | None) -> Ruling:
        """`at` asks what the ruling would be at another time."""
        at = None if at is None else check_time(at)
        subject = canonical_subject(subject)
        names = [subject]
        if network := network_of(subject):
            host = host_of(network)
            if host is None:
                names = []
            elif host != network:
                names.insert(0, subject_of(host))
            subject = subject_of(network)
        contexts = _contexts(context)
        if entry := self._lists.match(subject, self._host.time() if at is None else at):
            return _listed(subject, entry)
        if not names:
            return Ruling(subject, False, "only the deny list blocks a range of several hosts")
        by_context: dict[str, _Heard] = {}

        async def hear(context: str) -> None:
            by_context[context] = await self._hear_host(names, context, at)

        await each(contexts, hear, len(contexts))
        heard = [by_context[context] for context in contexts]
        ruling = max(heard, key=lambda one: one.weight).ruling
        return replace(ruling, subject=subject, complete=all(h.ruling.complete for h in heard))

    async def survey(self, context: str | None) -> Survey:
        """Every blocked address that this node can find."""
        blocked: list[list[Ruling]] = []
        complete = reached = True
        for searched in self._worth_searching(context):
            found = await self._suspects.find(searched, self._host.time())
            names = sorted({*found.names, *self._last_known.subjects(searched)})
            heard = await self._hear(names, searched, None)
            blocked.append(await self._with_exceptions(heard, found.praised, searched))
            complete &= found.complete and all(one.ruling.complete for one in heard)
            reached &= found.complete
        painting = partial(_paint, blocked, self._lists.current())
        rulings = await self._host.offload(painting)
        asked = "" if context is None else canonical_context(context)
        if reached:
            self._last_known.note_survey(asked)
        stale = not (complete or self._company.knows_nobody)
        never = asked not in self._last_known.surveyed and bool(self._pinned() or not rulings)
        return Survey(rulings, stale, (stale and never) or await self._clock_is_far_ahead())

    async def _clock_is_far_ahead(self) -> bool:
        """Blocks would then lapse before their time. After a sleep it only seems so, so ask."""
        if self._company.clock.skew < -DAY:
            await self._dht.read_clocks()
        return self._company.clock.skew < -DAY

    def _worth_searching(self, context: str | None) -> list[str]:
        """In that of plain reports nobody is credible until we rate or pin."""
        credible = self._pinned() or self._journal.has_more_than(0, DEFAULT_CONTEXT)
        return _contexts(context) if credible or context is not None else [BITTORRENT]

    async def _with_exceptions(
        self, heard: list[_Heard], praised: Iterable[str], context: str
    ) -> list[Ruling]:
        """The blocks, and the addresses within a blocked /64 that good ratings acquit."""
        blocks = {one.ruling.subject: one.ruling for one in heard if one.ruling.blocked}
        inside = []
        for batch in batches(list(praised), _BATCH):
            inside += [name for name in batch if host_name(name) in blocks]
            await asyncio.sleep(0)
        acquitted = [one.ruling for one in await self._hear(inside, context, None) if _acquits(one)]
        return [*blocks.values(), *acquitted]

    async def _hear_host(self, names: list[str], context: str, at: float | None) -> _Heard:
        """`names` is a subject, or a /64 and then an address in it."""
        heard = await self._hear(names, context, at)
        for one in heard:
            self._suspects.remember(one.ruling.subject, context, one.answer.evidence > 0)
        host = heard[0]
        address = heard[-1]
        if host is address:
            return address
        chosen = host if host.ruling.blocked and not _acquits(address) else address
        if host.answer.raters or chosen is host:
            reason = f"{chosen.ruling.reason} (as {host.ruling.subject})"
            return chosen._replace(ruling=replace(chosen.ruling, reason=reason))
        return chosen

    async def _hear(self, names: list[str], context: str, at: float | None) -> list[_Heard]:
        """Another site's private address is not ours, so what others say of one is ignored."""
        heard: dict[str, _Heard] = {}
        for batch in batches(names, _BATCH):
            for hearsay, hearing in _HEARINGS.items():
                group = [name for name in batch if self._is_shared(name) == hearsay]
                now = self._host.time() if at is None else at
                answers = await self._ask(group, hearing, context, now) if group else []
                for name, answer in zip(group, answers, strict=True):
                    ruling = self._ruling(answer, context, hearsay)
                    if at is None:
                        self._last_known.update(ruling, answer, now)
                    heard[name] = _Heard(self._last_known.apply(ruling, answer, now), answer)
        return [heard[name] for name in names]

    def _ruling(self, answer: Trust, context: str, hearsay: bool) -> Ruling:
        blocked = not answer.value
        reason = answer.explanation["summary"]
        if not (hearsay or blocked):
            reason = "it is private, and your own ratings of it justify no block"
        elif reason == NO_BAD_RATING and not (answer.complete or self._company.knows_nobody):
            reason = "no bad rating of it is known, but its managers are out of reach"
        return Ruling(rated_as(answer.subject), blocked, reason, None, context, answer.complete)

    def _is_shared(self, subject: str) -> bool:
        network = network_of(subject)
        return shares_private(self._network) or network is None or not is_private(network)


def _contexts(context: str | None) -> list[str]:
    """With none named: the adapter's, and that of plain reports."""
    return [BITTORRENT, DEFAULT_CONTEXT] if context is None else [canonical_context(context)]


def _acquits(heard: _Heard) -> bool:
    """Not knowing of an accusation is no acquittal."""
    defended = heard.answer.explanation["terms"]["defended"]
    return not heard.ruling.blocked and bool(heard.ruling.complete or defended)


def _paint(by_context: list[list[Ruling]], entries: list[Entry]) -> list[Ruling]:
    """Either context can block, and the lists show over both."""
    painted: list[tuple[Span, Ruling | Entry]] = [
        layer for rulings in by_context for layer in _blocked_spans(rulings)
    ]
    painted.sort(key=lambda layer: layer[0].last - layer[0].first)  # a /64 hides its addresses
    painted += layers(entries)
    rulings = []
    for span, source in flatten(painted):
        if isinstance(source, Ruling):
            rulings += [replace(source, subject=subject_of(n)) for n in span.networks()]
        elif source.list == DENY:
            whole = span == source.span
            subjects = [source.target] if whole else map(subject_of, span.networks())
            rulings += [_listed(subject, source) for subject in subjects]
    return rulings


def _blocked_spans(rulings: list[Ruling]) -> list[tuple[Span, Ruling]]:
    """A /64 hides its blocked addresses, and its acquitted ones are cut out."""
    painted = [(span_of(n), ruling) for ruling in rulings if (n := network_of(ruling.subject))]
    painted.sort(key=lambda layer: (not layer[1].blocked, layer[0].last - layer[0].first))
    return [layer for layer in flatten(painted) if layer[1].blocked]


def _listed(subject: str, entry: Entry) -> Ruling:
    return Ruling(subject, entry.list == DENY, entry.reason, entry.list)
