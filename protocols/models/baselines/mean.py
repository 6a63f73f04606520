"""These baselines believe every rater: one has no trust at all, and three take a mean."""

from collections import Counter
from dataclasses import dataclass
from heapq import nlargest
from math import fsum, sqrt

from protocols.limits import DAY
from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.evidence import tally
from protocols.plurals import counted
from protocols.records.history_set import HistorySet

# The constants of Decayed
FADE = 0.9  # a rating's weight beside the next newer one
WEEK = 7 * DAY
STRENGTH = 2.0  # of the prior, in ratings
LUCK = 0.8  # of the log-odds of the viewer's own ratings, the share that is added
_NEWEST = 256  # moments that are weighed; an older one would weigh less than 1e-11


@dataclass(frozen=True)
class NoTrust(Model):
    """Baseline: everyone gets 0.5, so every choice is random."""

    name = "none"
    reads = 0

    async def evaluate(self, view: View, subject: str) -> Verdict:
        return Verdict(0.5, 0, {"summary": "This baseline ignores ratings: everyone gets 0.5."})


@dataclass(frozen=True)
class Mean(Model):
    """Baseline: the mean of all scores; believes everyone and forgets nothing."""

    async def evaluate(self, view: View, subject: str) -> Verdict:
        histories = await view.about(subject)
        _, ratings = tally(histories)
        if not ratings:
            return Verdict(0.5, 0, {"summary": "Nobody has rated this subject, so it gets 0.5."})
        frames = (frame for held in histories.values() for frame in held.frames)
        total = histories.derive(Mean, lambda: fsum(frame.total for frame in frames))
        summary = f"The mean of {counted(ratings, 'score')} by {counted(len(histories), 'rater')}."
        return Verdict(min(total / ratings, 1.0), ratings, {"summary": summary})


@dataclass(frozen=True)
class Beta(Model):
    """Baseline: (good + 1)/(all + 2); believes everyone and forgets nothing."""

    async def evaluate(self, view: View, subject: str) -> Verdict:
        good, ratings = tally(await view.about(subject))
        summary = f"{good} good of {counted(ratings, 'rating')}: ({good} + 1)/({ratings} + 2)."
        explanation = Explanation(summary=summary, terms={"good": good, "ratings": ratings})
        return Verdict((good + 1) / (ratings + 2), ratings, explanation)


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

    def _mean(self, histories: HistorySet, now: float) -> tuple[float, float]:
        """Returns the Beta mean and its weight. Ratings of one moment share their ranks."""
        good = total = 0.0
        left = 1.0
        for at, ratings, goods in histories.derive(_moments, lambda: _moments(histories)):
            weight = left * (1 - FADE**ratings) / (1 - FADE) / sqrt(1 + max(now - at, 0) / WEEK)
            left *= FADE**ratings
            good += weight * goods / ratings
            total += weight
        return (good + STRENGTH * self.prior) / (total + STRENGTH), total


def _moments(histories: HistorySet) -> list[tuple[float, int, int]]:
    """Returns each time, newest first, with its number of ratings and of good ones."""
    ratings = Counter[float]()
    goods = Counter[float]()
    for history in histories.values():
        for frame in history.frames:
            ratings[frame.end] += frame.ratings
            goods[frame.end] += frame.good
    return [(at, ratings[at], goods[at]) for at in nlargest(_NEWEST, ratings)]


def _odds(value: float) -> float:
    return value / (1 - value)
