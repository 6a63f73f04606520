"""What the clocks of a node's peers say of its own. They never set it."""

from collections.abc import Sequence
from statistics import median_high, median_low
from typing import NamedTuple

from protocols.limits import CLOCK_AHEAD


class ClockVote(NamedTuple):
    """With no witness, or a tie that blames nobody, a clock is neither off nor confirmed."""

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
