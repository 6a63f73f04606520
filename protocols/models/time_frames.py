"""Turns histories into scores by time frame, for the models that work frame by frame.

A history merges old ratings into stretches. Each stretch is spread evenly over its span again, in
a bounded number of parts, since a statement of a few hundred bytes may claim billions of ratings.
"""

from collections import Counter
from collections.abc import Iterator

from protocols.models.evidence import tally
from protocols.records.history import Frame, History
from protocols.records.history_set import HistorySet

MOST_PARTS = 32  # of one stretch
MOST_SCORES = 65_536  # that one subject's histories are spread to, or its compared raters'


def frames_by_rater(
    histories: HistorySet, length: float
) -> list[tuple[int, dict[str, tuple[int, float]]]]:
    """Returns each time frame with ratings, oldest first: its number and `time_frames`."""
    parts = affordable_parts(histories, length, MOST_SCORES)
    frames: dict[int, dict[str, tuple[int, float]]] = {}
    for rater, history in histories.items():
        for number, held in time_frames(history, length, parts).items():
            frames.setdefault(number, {})[rater] = held
    return [(number, frames[number]) for number in sorted(frames)]


def time_frames(history: History, length: float, most_parts: int) -> dict[int, tuple[int, float]]:
    """Returns the count and mean score in each time frame with ratings. Frame 0 starts at 0."""
    if history.ratings == 1:
        return {int(history.last // length): (1, history.score)}
    sums: dict[int, tuple[int, float]] = {}
    for number, ratings, total in _spread(history, length, most_parts):
        before = sums.get(number, (0, 0.0))
        sums[number] = (before[0] + ratings, before[1] + total)
    return {number: (n, min(total / n, 1.0)) for number, (n, total) in sums.items()}


def affordable_parts(histories: HistorySet, length: float, scores: int) -> int:
    """Returns the most parts to a stretch that give no more than `scores` in all. At least 1."""
    if tally(histories)[1] <= scores:
        return MOST_PARTS
    stretches = histories.derive(
        (affordable_parts, length),
        lambda: Counter(_parts(one, length) for held in histories.values() for one in held.frames),
    )
    for most in range(MOST_PARTS, 1, -1):
        if sum([min(parts, most) * count for parts, count in stretches.items()]) <= scores:
            return most
    return 1


def _parts(stretch: Frame, length: float) -> int:
    """Returns one for each time frame that the stretch touches, if it has ratings enough."""
    touched = int(stretch.end // length) - int(stretch.start // length) + 1
    return min(touched, stretch.ratings, MOST_PARTS)


def _spread(history: History, length: float, most_parts: int) -> Iterator[tuple[int, int, float]]:
    """Yields each part's time frame, number of ratings and sum of scores."""
    for stretch in history.frames:
        start, end, ratings, _, total = stretch
        first = int(start // length)
        last = int(end // length)
        parts = 1 if first == last else min(_parts(stretch, length), most_parts)
        if parts == 1:
            yield last, ratings, total
            continue
        for part in range(parts):
            share = (ratings + part) // parts
            number = first + round(part * (last - first) / (parts - 1))
            yield number, share, total * share / ratings
