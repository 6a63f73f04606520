"""Keeping the list of what ratings block. Only the areas that have changed are drawn anew."""

import asyncio
from bisect import bisect_left, bisect_right
from math import inf
from typing import NamedTuple

from overlay.tasks import in_turns
from protocols.addresses import Span
from protocols.bans.judging import Contexts
from protocols.bans.policy import Policy
from protocols.bans.suspects import span_of_range, suspect_of
from protocols.limits import HOUR
from trustnode.blocking.briefs import LONG, Ban, Briefs
from trustnode.blocking.ranges import cidrs
from trustnode.blocking.spans import flatten

_AT_ONCE = 100  # areas between two turns of the loop


class _Drawn(NamedTuple):
    rulings: list[Ban]
    has_open: bool  # something in it is let in for now, and time alone could end that


class Drawing:
    def __init__(self, policy: Policy, contexts: Contexts) -> None:
        self.changed: set[int] = set()  # areas
        self._is_new = True  # so that all are drawn
        self._policy = policy
        self._contexts = contexts
        self._rulings: list[Ban] = []
        self._areas: list[int] = []  # of each of those
        self._briefs = Briefs()
        self._first_lapse = inf
        self._with_open: set[int] = set()
        self._names = policy.judge.names
        self._drawn_at = 0.0

    async def draw(self, now: float) -> list[Ban]:
        """Disjoint ranges in order. It is the same list until it changes, and is never altered.

        The caller lets one call end before it makes the next.
        """
        self._note_time(now)
        is_new, self._is_new = self._is_new, False
        every = self._policy.index.areas() if is_new else ()
        areas = sorted([*every, *(area for area in self.changed if area not in every)])
        self.changed = set()
        try:
            await self._redraw(areas, now)
        except asyncio.CancelledError:
            self.changed.update(areas)
            raise
        return self._rulings

    def _note_time(self, now: float) -> None:
        if now < self._drawn_at - 1 or self._names is not self._policy.judge.names:
            self._is_new = True
        if now // HOUR != self._drawn_at // HOUR:
            self.changed |= self._with_open
        if now >= self._first_lapse:
            self._first_lapse = inf
            for area, ruling in zip(self._areas, self._rulings, strict=True):
                if (until := ruling.until or inf) <= now:
                    self.changed.add(area)
                elif until < self._first_lapse:
                    self._first_lapse = until
        self._names = self._policy.judge.names
        self._drawn_at = now

    async def _redraw(self, changed: list[int], now: float) -> None:
        rulings: list[Ban] = []
        areas: list[int] = []
        copied = 0  # of the old ones
        is_same = True
        async for area in in_turns(changed, _AT_ONCE):
            drawn, has_open = self._draw_area(area, now)
            (self._with_open.add if has_open else self._with_open.discard)(area)
            self._first_lapse = min([self._first_lapse, *(one.until or inf for one in drawn)])
            start = bisect_left(self._areas, area, copied)
            stop = bisect_right(self._areas, area, start)
            if drawn != self._rulings[start:stop]:
                rulings += self._rulings[copied:start] + drawn
                areas += self._areas[copied:start] + [area] * len(drawn)
                copied = stop
                is_same = False
        if not is_same:
            self._rulings = rulings + self._rulings[copied:]
            self._areas = areas + self._areas[copied:]

    def _draw_area(self, area: int, now: float) -> _Drawn:
        """A blocked range hides its blocked hosts, as a /64 does its addresses."""
        judge, contexts = self._policy.judge, self._contexts
        fallen = judge.fallen_in(area, contexts, now)
        layers = [(span_of_range(number), finding) for number, finding in fallen.items()]
        suspects = [suspect_of(subject) for subject in self._policy.index.subjects_in(area)]
        has_open = False
        for suspect in sorted(suspects, key=lambda one: one.subject != one.host):
            finding = judge.find(suspect, contexts, now)
            if suspect.subject == suspect.host:
                is_covered = suspect.range in fallen
            else:
                is_covered = judge.find(suspect_of(suspect.host), contexts, now).blocked
            if suspect.span and finding.blocked != is_covered:
                layers.append((suspect.span, finding))
            has_open |= not finding.blocked and (finding.defended or len(suspects) > 1)
        is_long = len(self._policy.index.areas()) > LONG
        subjects = {suspect.span: suspect.subject for suspect in suspects}
        rulings = [
            self._briefs.ban(subject, finding, is_long)
            for span, finding in (flatten(layers) if len(layers) > 1 else layers)
            if finding.blocked
            for subject in ([subjects[span]] if span in subjects else _subjects_of(span))
        ]
        return _Drawn(rulings, has_open)


def _subjects_of(span: Span) -> list[str]:
    return [f"ip:{cidr}" for cidr in cidrs(span)]
