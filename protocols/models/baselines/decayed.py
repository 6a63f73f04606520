"""A Beta mean that forgets, with the viewer's own luck: the simplest model that predicts well."""

from collections import Counter
from dataclasses import dataclass
from heapq import nlargest
from math import sqrt

from protocols.limits import DAY
from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.records.shelf import Shelf

FADE = 0.9  # a rating's weight beside the next newer one
WEEK = 7 * DAY
STRENGTH = 2.0  # of the prior, in ratings
LUCK = 0.8  # of the log-odds of the viewer's own ratings, the share that is added

_NEWEST = 256  # moments that are weighed; an older one would weigh less than 1e-11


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
        for at, ratings, goods in shelf.derive(_moments, lambda: _moments(shelf)):
            weight = left * (1 - FADE**ratings) / (1 - FADE) / sqrt(1 + max(now - at, 0) / WEEK)
            left *= FADE**ratings
            good += weight * goods / ratings
            total += weight
        return (good + STRENGTH * self.prior) / (total + STRENGTH), total


def _moments(shelf: Shelf) -> list[tuple[float, int, int]]:
    """Newest first: a time, how many ratings were given then, and how many of them were good."""
    ratings = Counter[float]()
    goods = Counter[float]()
    for history in shelf.values():
        for frame in history.frames:
            ratings[frame.end] += frame.ratings
            goods[frame.end] += frame.good
    return [(at, ratings[at], goods[at]) for at in nlargest(_NEWEST, ratings)]


def _odds(value: float) -> float:
    return value / (1 - value)
