"""Keeps the ranges that ratings block. Only the areas that have changed are judged anew."""

from heapq import heappop, heappush
from math import inf
from operator import itemgetter

from overlay.pacing import in_turns
from protocols.addresses import Span
from protocols.bans.index import AREA_BITS, area_of
from protocols.bans.judge import Contexts
from protocols.bans.policy import Policy
from protocols.bans.ranks import Finding, without_age
from protocols.bans.subjects import parse_subject, span_of_range
from protocols.limits import HOUR
from trustnode.blocklists.block_list import CompactRuling, Rulings
from trustnode.blocklists.range_map import cidr_spans, overlay
from trustnode.ruling import make_ruling

_AT_ONCE = 100  # areas between two turns of the loop


class RatedRanges:
    def __init__(self, policy: Policy, contexts: Contexts) -> None:
        self.changed: set[int] = set()  # areas, as the policy tells them
        self._all_changed = False  # a set of them all would take much memory
        self._policy = policy
        self._contexts = contexts
        self._ranges = Rulings()
        self._copy: Rulings | None = None  # of those, for others to read
        self._lapses: list[tuple[float, int]] = []  # a heap of the next ones, each with its area
        self._lapses_until = 0.0  # how far ahead that heap reaches
        self._undecided: set[int] = set()  # areas in which time alone could bring a new block
        self._names: object = None  # what the user called peers, as the reasons have it
        self._updated_at = 0.0

    async def current(self, now: float) -> Rulings:
        """Returns the same map until something changes. One call must end before the next."""
        self._note_time(now)
        every = self._policy.index.areas() if self._all_changed else ()
        areas = sorted([*every, *(area for area in self.changed if area not in every)])
        self.changed, self._all_changed = set(), False
        try:
            async for area in in_turns(areas, _AT_ONCE):
                self._update(area, now)
        except BaseException:
            self.changed.update(areas)
            raise
        if self._copy is None:
            self._copy = self._ranges.copy()
        return self._copy

    def _note_time(self, now: float) -> None:
        """Marks as changed the areas that the time, or a peer's new name, may have affected."""
        names = self._policy.judge.names
        if now < self._updated_at - 1 or names is not self._names:
            self._all_changed = True
        if now // HOUR != self._updated_at // HOUR:
            self.changed |= self._undecided
        if now >= self._lapses_until:
            self._lapses, self._lapses_until = [], now + HOUR
            for ruling in self._ranges.values():
                self._note_lapse(ruling)
        while self._lapses and self._lapses[0][0] <= now:
            self.changed.add(heappop(self._lapses)[1])
        self._names = names
        self._updated_at = now

    def _note_lapse(self, ruling: CompactRuling) -> None:
        if (until := ruling.until or inf) < self._lapses_until:
            area = area_of(parse_subject(ruling.subject.partition("/")[0]))
            if area is not None:
                heappush(self._lapses, (until, area))

    def _update(self, area: int, now: float) -> None:
        findings = self._findings(area, now)
        rulings = [(span, _compact(subject, finding)) for span, subject, finding in findings]
        shown = overlay(sorted(rulings, key=itemgetter(0))) if len(rulings) > 1 else rulings
        blocked = [
            (cidr, ruling)
            for span, ruling in shown
            if ruling.template.blocked
            for cidr in cidr_spans(span)
        ]
        for _, ruling in blocked:
            self._note_lapse(ruling)
        last = span_of_range((area + 1 << AREA_BITS) - 1).last
        if self._ranges.replace(span_of_range(area << AREA_BITS)._replace(last=last), blocked):
            self._copy = None

    def _findings(self, area: int, now: float) -> list[tuple[Span, str, Finding]]:
        """Returns the blocked ranges, and each host or address that differs from what holds it."""
        judge, contexts = self._policy.judge, self._contexts
        blocked = judge.blocked_in(area, contexts, now)
        findings = [(span_of_range(number), "", finding) for number, finding in blocked.items()]
        subjects = self._policy.index.subjects_in(area)
        self._undecided.discard(area)
        for parsed in map(parse_subject, subjects):
            finding = judge.find(parsed, contexts, now)
            if parsed.subject == parsed.host:
                is_covered = parsed.range in blocked
            else:
                is_covered = judge.find(parse_subject(parsed.host), contexts, now).blocked
            if parsed.span and finding.blocked != is_covered:
                findings.append((parsed.span, parsed.subject, finding))
            if not finding.blocked and (finding.defended or len(subjects) > 1):
                self._undecided.add(area)
        return findings


def _compact(subject: str, finding: Finding) -> CompactRuling:
    """Makes a ruling whose reason does not say how long ago, since a list is kept for long."""
    finding = finding._replace(reason=without_age(finding.reason))
    return CompactRuling.of(make_ruling(finding.range or subject, finding))
