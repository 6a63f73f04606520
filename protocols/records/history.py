"""A history holds one rater's ratings of one subject in one context, in a bounded size.

The same ratings are kept two ways. The chain has their order; the frames have their times and
scores. Each rating starts as a frame of its own. Past MAX_FRAMES, the two neighbours that span the
least time relative to their age become one, so the recent past stays sharp at any time scale.
"""

from collections.abc import Iterable
from math import fsum
from typing import NamedTuple

from protocols.limits import MAX_FRAMES
from protocols.records.chain import Chain
from protocols.records.ratings import POSITIVE, RETRACTION, Rating

PLACE_STEPS = 4095  # in which a history that has a retraction keeps its place's weight


class Frame(NamedTuple):
    start: float
    end: float
    ratings: int
    good: int
    total: float  # the sum of the scores


class History(NamedTuple):
    ratings: int = 0  # how many; also a statement's sequence number
    good: int = 0
    last: float = 0.0  # the latest rating's time
    score: float = 0.0  # the latest rating's score
    place: float = 0.0  # the weight of the latest rating's place
    chain: Chain = Chain()
    frames: tuple[Frame, ...] = ()
    withdrawn_good: int = 0  # of its first ratings: see `retraction`
    withdrawn_bad: int = 0

    def extend(self, score: float, at: float, place: float = 0.0) -> "History":
        """Returns the history after one more rating. One dated before the last joins the end."""
        at = max(at, self.last)
        good = score >= POSITIVE
        frames = coarsen((*self.frames, Frame(at, at, 1, int(good), score)))
        chain = self.chain.extend(good, at)
        if self.withdrawn_good:
            place = round(place * PLACE_STEPS) / PLACE_STEPS
        withdrawn = self.withdrawn_good, self.withdrawn_bad
        counts = self.ratings + 1, self.good + good
        return History(*counts, at, score, place, chain, frames, *withdrawn)

    def extend_all(self, ratings: Iterable[Rating]) -> "History":
        history = self
        for rating in ratings:
            history = history.extend(rating.score, rating.at, rating.place)
            if rating.cause == RETRACTION:
                history = history._replace(withdrawn_good=history.good, withdrawn_bad=history.bad)
        return history

    @property
    def bad(self) -> int:
        return self.ratings - self.good

    @property
    def first(self) -> float:
        return self.frames[0].start

    @property
    def mean(self) -> float:
        """Returns the mean score."""
        return fsum(frame.total for frame in self.frames) / self.ratings


EMPTY = History()


def coarsen(frames: tuple[Frame, ...]) -> tuple[Frame, ...]:
    """Past MAX_FRAMES, merges two neighbours: never the newest frame, and the oldest on a tie."""
    if len(frames) <= MAX_FRAMES:
        return frames
    now = frames[-1].end

    def relative_span(i: int) -> float:
        span = frames[i + 1].end - frames[i].start
        return span / (now - frames[i].start) if span else 0.0

    i = min(range(len(frames) - 2), key=relative_span)
    a, b = frames[i : i + 2]
    merged = Frame(a.start, b.end, a.ratings + b.ratings, a.good + b.good, a.total + b.total)
    return (*frames[:i], merged, *frames[i + 2 :])
