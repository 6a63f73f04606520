"""Implements PeerTrust (Xiong and Liu, 2004): personalised similarity, adaptive window.

A reconstruction from its description in other papers. The value is the mean of the latest `window`
scores. Each is weighted by 1 − the root mean square difference between its rater's scores and the
viewer's. The mean over `short_window` replaces it when that is lower by more than `epsilon`.
"""

from dataclasses import dataclass
from itertools import groupby
from math import fsum, sqrt
from operator import itemgetter, mul

from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.evidence import differences, heaviest_first, latest, mean_scores
from protocols.plurals import counted
from protocols.records.history_set import HistorySet

RaterSums = dict[str, tuple[float, float]]  # by rater: its ratings, and the sum of their scores


@dataclass(frozen=True)
class PeerTrust(Model):
    """Baseline: recent scores, weighted by how alike the rater and the viewer rate."""

    window: int = parameter(100, "the latest ratings that count", low=1, high=1000)
    short_window: int = parameter(20, "the latest ratings that reveal a drop", low=1, high=1000)
    epsilon: float = parameter(0.05, "the drop at which the short window decides", high=1)
    stranger: float = parameter(0.5, "similarity of a rater with no subject in common", high=1)

    @property
    def reads(self) -> float:
        return 1 + max(self.window, self.short_window)

    async def evaluate(self, view: View, subject: str) -> Verdict:
        about = await view.about(subject)
        if not about:
            return Verdict(0.5, 0, {"summary": "Nobody has rated this subject, so it gets 0.5."})
        long, short = about.derive(self, lambda: self._windows(about))
        weights = dict.fromkeys(long | short, self.stranger)
        if ours := mean_scores(view.me.own):
            for rater, theirs in zip(weights, await view.by_each(weights), strict=True):
                if gaps := differences(ours, mean_scores(theirs.said)):
                    weights[rater] = 1 - sqrt(fsum(map(mul, gaps, gaps)) / len(gaps))
        if view.viewer in weights:
            weights[view.viewer] = 1.0
        steady, evidence = _weighted(long, weights)
        recent, _ = _weighted(short, weights)
        dropped = steady - recent > self.epsilon
        value = recent if dropped else steady
        if not view.explain:
            return Verdict(value, evidence)
        ratings = round(fsum(n for n, _ in (short if dropped else long).values()))
        summary = (
            f"The latest {counted(ratings, 'rating')}, weighted by how alike each rater and you "
            f"rate, average {value:.2f}."
        )
        explanation: Explanation = {
            "summary": summary + (f" That is a drop from {steady:.2f}." if dropped else ""),
            "terms": {"long_window": steady, "short_window": recent},
            "counted": heaviest_first(weights, "similarity to your ratings"),
        }
        return Verdict(value, evidence, explanation)

    def _windows(self, about: HistorySet) -> tuple[RaterSums, RaterSums]:
        frames = sorted(
            (-frame.end, frame.ratings, frame.total, rater)
            for rater in latest(about, max(self.window, self.short_window))
            for frame in about[rater].frames
        )
        return _window(frames, self.window), _window(frames, self.short_window)


def _window(frames: list[tuple[float, int, float, str]], room: int) -> RaterSums:
    """Returns the newest ratings. Those of one moment share what room is left."""
    window: RaterSums = {}
    for _, group in groupby(frames, itemgetter(0)):
        tied = list(group)
        size = sum([frame[1] for frame in tied])
        share = min(room / size, 1.0)
        for _, ratings, total, rater in tied:
            before = window.get(rater, (0.0, 0.0))
            window[rater] = (before[0] + share * ratings, before[1] + share * total)
        room -= size
        if room <= 0:
            break
    return window


def _weighted(window: RaterSums, weights: dict[str, float]) -> tuple[float, float]:
    ratings = fsum([weights[rater] * held[0] for rater, held in window.items()])
    total = fsum([weights[rater] * held[1] for rater, held in window.items()])
    return min(total / ratings, 1.0) if ratings else 0.5, ratings
