"""A Beta mean that forgets, with the viewer's own luck: the simplest model that predicts well."""

from dataclasses import dataclass
from itertools import groupby
from math import sqrt
from operator import attrgetter

from protocols.limits import DAY
from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.sorting import in_order
from protocols.records.history import Frame
from protocols.records.shelf import Shelf

FADE = 0.9  # a rating's weight beside the next newer one
WEEK = 7 * DAY
STRENGTH = 2.0  # of the prior, in ratings
LUCK = 0.8  # of the log-odds of the viewer's own ratings, the share that is added

_NEWEST = 256  # frames that are weighed; an older one would weigh less than 1e-11


@dataclass(frozen=True)
class Decayed(Model):
    """Baseline: a Beta mean of the newest ratings, moved by the viewer's luck; believes all."""

    prior: float = parameter(0.93, "value of an unrated subject", low=0.01, high=0.99)

    async def evaluate(self, view: View, subject: str) -> Verdict:
        said, evidence = self._mean(await view.about(subject), view.now)
        luck, _ = self._mean(view.me.own, view.now)
        odds = _odds(said) * (_odds(luck) / _odds(self.prior)) ** LUCK
        explanation: Explanation = {
            "summary": f"Its newest ratings give {said:.2f}, and your own dealings {luck:.2f}.",
            "terms": {"mean": said, "own_mean": luck},
        }
        return Verdict(odds / (1 + odds), evidence, explanation)

    def _mean(self, shelf: Shelf, now: float) -> tuple[float, float]:
        """The Beta mean, and the weight behind it. Ratings of one moment share their ranks."""
        good = total = 0.0
        left = 1.0
        for at, frames in groupby(shelf.derive(_newest, lambda: _newest(shelf)), attrgetter("end")):
            moment = list(frames)
            ratings = sum(frame.ratings for frame in moment)
            weight = left * (1 - FADE**ratings) / (1 - FADE) / sqrt(1 + max(now - at, 0) / WEEK)
            left *= FADE**ratings
            good += weight * sum(frame.good for frame in moment) / ratings
            total += weight
        return (good + STRENGTH * self.prior) / (total + STRENGTH), total


def _newest(shelf: Shelf) -> list[Frame]:
    rows = in_order([(frame.end, frame) for held in shelf.values() for frame in held.frames], True)
    oldest = rows[:_NEWEST][-1][0] if rows else 0.0
    return [frame for end, frame in rows if end >= oldest]


def _odds(value: float) -> float:
    return value / (1 - value)
