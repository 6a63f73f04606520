"""Computes how credible two raters are to each other (CoDyTrust's eq. 8–9)."""

from bisect import bisect_right
from math import fsum
from typing import NamedTuple

from protocols.limits import MAX_FRAMES, MAX_INDEXED
from protocols.models.time_frames import MOST_SCORES, affordable_parts, time_frames
from protocols.records.history_set import HistorySet

_LEAST_SCORES = MAX_INDEXED * MAX_FRAMES  # a rater is always allowed: unspread, it may have as many

Scores = dict[tuple[int, str], float]  # one rater's, by time frame and subject


class _Course(NamedTuple):
    frames: list[int]  # those in which the two rated a common subject, oldest first
    values: list[float]  # at the start, and after each of those frames


class Credibilities:
    """Compares the histories of each pair of raters in `said` once, when first needed."""

    def __init__(
        self, said: dict[str, HistorySet], length: float, theta: float, start: float
    ) -> None:
        self.raters = list(said)
        allowed = max(MOST_SCORES // max(len(said), 1), _LEAST_SCORES)
        self._scores = {rater: _scores(rated, length, allowed) for rater, rated in said.items()}
        self._theta = theta
        self._start = start
        self._courses: dict[tuple[str, str], _Course] = {}

    def after(self, frame: int, a: str, b: str) -> float:
        if (course := self._courses.get((a, b))) is None:
            course = self._courses[a, b] = self._compare(self._scores[a], self._scores[b])
        return course.values[bisect_right(course.frames, frame)]

    def _compare(self, ours: Scores, theirs: Scores) -> _Course:
        gaps: dict[int, list[float]] = {}
        for key in ours.keys() & theirs.keys():
            gaps.setdefault(key[0], []).append(abs(ours[key] - theirs[key]))
        frames = sorted(gaps)
        values = [self._start]
        for frame in frames:
            agree = fsum(gaps[frame]) / len(gaps[frame]) < self._theta
            values.append((values[-1] + agree) / 2)
        return _Course(frames, values)


def _scores(histories: HistorySet, length: float, allowed: int) -> Scores:
    parts = affordable_parts(histories, length, allowed)
    return histories.derive(
        (time_frames, length, parts),
        lambda: {
            (number, subject): score
            for subject, history in histories.items()
            for number, (_, score) in time_frames(history, length, parts).items()
        },
    )
