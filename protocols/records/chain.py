"""Implements run-length behaviour chains (RunTrust §2.1 and §3.2).

A chain is runs of good and bad ratings, alternating, oldest first. A *period* is a good run and
the bad run after it; the first and last period may be halves. A rater's chain keeps its last
MAX_PERIODS periods. Older ones fold into two counts, and their reversals stay counted.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from protocols.limits import MAX_PERIODS


class Run(NamedTuple):
    good: bool
    length: int
    start: float


class Period(NamedTuple):
    """A Period is a good run and the bad run after it (definition 2). Either may be missing."""

    good: int
    good_start: float  # the bad run's start, if there is no good one
    bad: int
    bad_start: float  # infinite, if there is no bad one


class Chain(NamedTuple):
    runs: tuple[Run, ...] = ()
    reversals: int = 0  # f
    folded_good: int = 0
    folded_bad: int = 0

    def extend(self, good: bool, at: float, length: int = 1) -> "Chain":
        """Returns the chain after one more rating (Algorithm 2), or after `length` alike."""
        runs, reversals, folded_good, folded_bad = self
        if not length:
            return self
        if not runs:
            return Chain((Run(good, length, at),))
        last = runs[-1]
        if last.good == good:
            runs = (*runs[:-1], Run(good, last.length + length, last.start))
            return Chain(runs, reversals, folded_good, folded_bad)
        runs = (*runs, Run(good, length, at))
        if period_count(runs) > MAX_PERIODS:
            if runs[0].good:
                folded_good, runs = folded_good + runs[0].length, runs[1:]
            folded_bad, runs = folded_bad + runs[0].length, runs[1:]
        return Chain(runs, reversals + 1, folded_good, folded_bad)

    def periods(self) -> Iterator[Period]:
        good, good_start = 0, inf
        for is_good, length, start in self.runs:
            if is_good:
                good, good_start = length, start
            else:
                yield Period(good, min(good_start, start), length, start)
                good, good_start = 0, inf
        if good:
            yield Period(good, good_start, 0, inf)

    @property
    def folded_runs(self) -> int:
        return self.reversals + 1 - len(self.runs)


def period_count(runs: tuple[Run, ...]) -> int:
    return (len(runs) + (not runs[0].good) + 1) // 2


def aggregate(chains: Iterable[Chain]) -> Chain:
    """Merges several raters' chains into the earliest of them (eq. 10–12), and cuts nothing."""
    mother = _Mother()
    folded_good = folded_bad = folded_runs = 0
    for chain in sorted(chains, key=_merge_order):
        runs = chain.runs
        if chain.reversals == 0:
            (mother.add_good if runs[0].good else mother.add_bad)(runs[0].length, runs[0].start)
            continue
        folded_good += chain.folded_good
        folded_bad += chain.folded_bad
        folded_runs += chain.folded_runs
        if mother.periods:
            for period in chain.periods():
                mother.add(period)
        else:
            mother.adopt(chain)
    runs = mother.runs()
    return Chain(runs, max(len(runs) - 1, 0) + folded_runs, folded_good, folded_bad)


def _merge_order(chain: Chain) -> tuple[float, bool, Chain]:
    first = chain.runs[0]
    return first.start, not first.good, chain


class _Mother:
    """The paper's mother chain holds periods as [N⁺, N⁻], and their halves' first times."""

    def __init__(self) -> None:
        self.periods: list[list[int]] = []
        self.good_starts: list[float] = []
        self.bad_starts: list[float] = []

    def adopt(self, chain: Chain) -> None:
        for period in chain.periods():
            self._insert(len(self.periods), *period)

    def add(self, period: Period) -> None:
        """Eq. 10: a whole period that falls between two others goes in as it is."""
        good, good_start, bad, bad_start = period
        k = bisect_right(self.bad_starts, good_start)
        if good and bad and (k == len(self.periods) or bad_start < self.good_starts[k]):
            self._insert(k, *period)
            return
        if good:
            self.add_good(good, good_start)
        if bad:
            self.add_bad(bad, bad_start)

    def add_good(self, length: int, start: float) -> None:
        """Eq. 11: it joins the first period whose bad half starts later, or ends the chain."""
        k = bisect_right(self.bad_starts, start)
        if k == len(self.periods):
            self._insert(k, length, start, 0, inf)
        else:
            self.periods[k][0] += length
            if start < self.good_starts[k]:
                self.good_starts[k] = start

    def add_bad(self, length: int, start: float) -> None:
        """Eq. 12: it joins the last period that has begun, or opens the chain."""
        k = bisect_right(self.good_starts, start) - 1
        if k < 0:
            self._insert(0, 0, start, length, start)
        else:
            self.periods[k][1] += length
            if start < self.bad_starts[k]:
                self.bad_starts[k] = start

    def _insert(self, k: int, good: int, good_start: float, bad: int, bad_start: float) -> None:
        self.periods.insert(k, [good, bad])
        self.good_starts.insert(k, good_start)
        self.bad_starts.insert(k, bad_start)

    def runs(self) -> tuple[Run, ...]:
        runs = []
        for (good, bad), good_start, bad_start in zip(
            self.periods, self.good_starts, self.bad_starts, strict=True
        ):
            if good:
                runs.append(Run(True, good, good_start))
            if bad:
                runs.append(Run(False, bad, bad_start))
        return tuple(runs)
