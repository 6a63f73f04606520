"""Readings of a shelf that several models share. None depends on the shelf's order."""

from collections.abc import Mapping
from heapq import nlargest
from math import fsum
from operator import sub

from protocols.models.sorting import in_order
from protocols.records.history import History
from protocols.records.shelf import Shelf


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
        ranked = nlargest(most, [(held.last, held, name) for name, held in shelf.items()])
        return [name for _, _, name in ranked]

    return shelf.derive((latest, most), newest)


def heaviest_first(weights: Mapping[str, float], reason: str) -> list[dict[str, object]]:
    """The `counted` list of an explanation."""
    ranked = in_order([(-weight, rater) for rater, weight in weights.items()])
    return [{"rater": rater, "weight": weights[rater], "reason": reason} for _, rater in ranked]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
