"""Filters out false feedback (CoDyTrust's eq. 1–7)."""

from math import fsum, sqrt
from statistics import median
from typing import NamedTuple

from protocols.models.time_frames import frames_by_rater
from protocols.records.history_set import HistorySet

_NOISE = 1e-9  # differences this small are rounding


class JudgedFrame(NamedTuple):
    number: int
    scores: dict[str, float]  # eq. 1, by rater
    kept: dict[str, float]  # those whose flag is 1; empty only if a lone rater was discarded
    unanimous: float | None  # the kept score, if there is just one
    ratings: int  # behind the kept scores
    correlated: int  # scores that Pearson's coefficient judged, and not the median


def judge_frames(
    about: HistorySet, length: float, theta: float, keep_lone: bool
) -> list[JudgedFrame]:
    """Judges the frames with ratings, oldest first, each by what was known at its end."""
    series: dict[str, _Correlation] = {}
    judged = []
    for number, frame in frames_by_rater(about, length):
        scores = {rater: score for rater, (_, score) in frame.items()}
        mean = fsum(scores.values()) / len(scores)  # eq. 2
        correlations = {}
        for rater, score in scores.items():
            if about[rater].ratings >= 3:
                correlation = series.setdefault(rater, _Correlation()).add(score, mean)
                if correlation is not None:
                    correlations[rater] = correlation
        if len(scores) > 1:
            kept = _flagged(scores, correlations, theta)
        else:  # the paper sets a lone rater's coefficient to 0, which eq. 7 then discards
            kept = scores if keep_lone else {}
            correlations = {}
        distinct = set(kept.values())
        unanimous = distinct.pop() if len(distinct) == 1 else None
        ratings = sum([frame[rater][0] for rater in kept])
        judged.append(JudgedFrame(number, scores, kept, unanimous, ratings, len(correlations)))
    return judged


def _flagged(
    scores: dict[str, float], correlations: dict[str, float], theta: float
) -> dict[str, float]:
    """Applies eq. 6–7. A score without a correlation is kept if it lies near the median."""
    threshold = fsum(correlations.values()) / len(correlations) if correlations else 0.0
    middle = median(scores.values())
    reach = max(theta, fsum([abs(score - middle) for score in scores.values()]) / len(scores))
    kept = {
        rater: score
        for rater, score in scores.items()
        if (
            correlations[rater] >= threshold - _NOISE
            if rater in correlations
            else abs(score - middle) <= reach + _NOISE
        )
    }
    return kept or scores


class _Correlation:
    """Keeps Pearson's coefficient (eq. 3–5), by Welford's running sums."""

    def __init__(self) -> None:
        self.n = 0
        self.x = self.y = self.xx = self.yy = self.xy = 0.0

    def add(self, x: float, y: float) -> float | None:
        """Adds a pair and returns the coefficient: None under three pairs, or for a constant."""
        self.n += 1
        dx = x - self.x
        dy = y - self.y
        self.x += dx / self.n
        self.y += dy / self.n
        self.xx += dx * (x - self.x)
        self.yy += dy * (y - self.y)
        self.xy += dx * (y - self.y)
        if self.n < 3 or min(self.xx, self.yy) < _NOISE**2:
            return None
        return self.xy / sqrt(self.xx * self.yy)
