"""Readings of a shelf that several models share. None depends on the shelf's order."""

from collections.abc import Iterator, Mapping
from math import fsum
from operator import sub

from protocols.history import History
from protocols.shelf import Shelf


def tally(shelf: Shelf) -> tuple[int, int]:
    """How many good ratings the shelf holds, and how many in all."""
    return shelf.derive(
        tally,
        lambda: (sum([h.good for h in shelf.values()]), sum([h.ratings for h in shelf.values()])),
    )


def mean_score(history: History) -> float:
    return history.score if history.ratings == 1 else min(history.mean, 1.0)


def mean_scores(shelf: Shelf) -> dict[str, float]:
    return shelf.derive(mean_scores, lambda: {name: mean_score(h) for name, h in shelf.items()})


def differences(ours: Mapping[str, float], theirs: Mapping[str, float]) -> list[float]:
    """Two raters' differences in score, one for each subject that both rated."""
    common = ours.keys() & theirs.keys()
    return list(map(sub, map(ours.__getitem__, common), map(theirs.__getitem__, common)))


def similarity(
    ours: Mapping[str, float], theirs: Mapping[str, float], start: float, theta: float
) -> float:
    """`start`, moved up to half-way to 1 or to 0 as two raters' mean difference is within θ."""
    gaps = differences(ours, theirs)
    if not gaps:
        return start
    gap = fsum(map(abs, gaps)) / len(gaps)
    if gap < theta:
        return start + (1 - start) / 2 * (1 - gap / theta)
    return start - start / 2 * (1 - theta / gap)


def latest(shelf: Shelf, most: int) -> list[str]:
    """The `most` names with the latest ratings. Content breaks ties before the name does."""
    if len(shelf) <= most:
        return list(shelf)

    def newest() -> list[str]:
        ranked = sorted([(held.last, held, name) for name, held in shelf.items()], reverse=True)
        return [name for _, _, name in ranked[:most]]

    return shelf.derive((latest, most), newest)


def frames_by_rater(shelf: Shelf, length: float) -> list[tuple[int, dict[str, tuple[int, float]]]]:
    """Each time frame with ratings, oldest first: its number, and `time_frames` by rater."""
    frames: dict[int, dict[str, tuple[int, float]]] = {}
    for rater, history in shelf.items():
        for index, held in time_frames(history, length).items():
            frames.setdefault(index, {})[rater] = held
    return sorted(frames.items())


def time_frames(history: History, length: float) -> dict[int, tuple[int, float]]:
    """The count and mean score in each time frame with ratings. Frame 0 starts at time 0."""
    if history.ratings == 1:
        return {int(history.last // length): (1, history.score)}
    sums: dict[int, tuple[int, float]] = {}
    for index, ratings, total in _spread(history, length):
        before = sums.get(index, (0, 0.0))
        sums[index] = (before[0] + ratings, before[1] + total)
    return {index: (n, min(total / n, 1.0)) for index, (n, total) in sums.items()}


_MOST_PARTS = 32  # of one merged stretch of a history: bounds the work that a statement can cause


def _spread(history: History, length: float) -> Iterator[tuple[int, int, float]]:
    """A history merges old ratings into stretches. Spread each evenly over its span again."""
    for start, end, ratings, _, total in history.frames:
        first, last = int(start // length), int(end // length)
        parts = min(last - first + 1, ratings, _MOST_PARTS)
        if parts == 1:
            yield last, ratings, total
            continue
        for part in range(parts):
            share = (ratings + part) // parts
            index = first + round(part * (last - first) / (parts - 1))
            yield index, share, total * share / ratings


def heaviest_first(weights: Mapping[str, float], reason: str) -> list[dict[str, object]]:
    """The `counted` list of an explanation."""
    ranked = sorted(weights.items(), key=lambda item: (-item[1], item[0]))
    return [{"rater": rater, "weight": weight, "reason": reason} for rater, weight in ranked]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
