"""Computes what several models need of a HistorySet. No result depends on the set's order."""

from collections.abc import Mapping
from heapq import merge, nlargest
from math import fsum
from operator import sub
from typing import Any, TypeVar

from protocols.batching import batches
from protocols.records.history import History
from protocols.records.history_set import HistorySet

Sortable = TypeVar("Sortable", bound=tuple[Any, ...])

_SORTED_AT_ONCE = 1024


def in_order(rows: list[Sortable], reverse: bool = False) -> list[Sortable]:
    """Sorts in pieces. `sorted` holds the GIL throughout, which would stall the event loop."""
    if len(rows) <= _SORTED_AT_ONCE:
        return sorted(rows, reverse=reverse)
    pieces = [sorted(piece, reverse=reverse) for piece in batches(rows, _SORTED_AT_ONCE)]
    return list(merge(*pieces, reverse=reverse))


def tally(histories: HistorySet) -> tuple[int, int]:
    """Returns the number of good ratings, and of all."""
    held = histories.values()
    return histories.derive(
        tally, lambda: (sum([h.good for h in held]), sum([h.ratings for h in held]))
    )


def mean_score(history: History) -> float:
    return history.score if history.ratings == 1 else min(history.mean, 1.0)


def mean_scores(histories: HistorySet) -> dict[str, float]:
    return histories.derive(mean_scores, lambda: {n: mean_score(h) for n, h in histories.items()})


def differences(ours: Mapping[str, float], theirs: Mapping[str, float]) -> list[float]:
    """Returns two raters' differences in score, one for each subject that both rated."""
    common = ours.keys() & theirs.keys()
    return list(map(sub, map(ours.__getitem__, common), map(theirs.__getitem__, common)))


def similarity(
    ours: Mapping[str, float], theirs: Mapping[str, float], start: float, theta: float
) -> float:
    """Moves `start` up to half-way to 1 if two raters' mean difference is within θ, else to 0."""
    gaps = differences(ours, theirs)
    if not gaps:
        return start
    gap = fsum(map(abs, gaps)) / len(gaps)
    if gap < theta:
        return start + (1 - start) / 2 * (1 - gap / theta)
    return start - start / 2 * (1 - theta / gap)


def latest(histories: HistorySet, most: int) -> list[str]:
    """Returns the `most` names last rated. Content breaks ties before the name does."""
    if len(histories) <= most:
        return list(histories)

    def newest() -> list[str]:
        ranked = nlargest(most, [(held.last, held, name) for name, held in histories.items()])
        return [name for _, _, name in ranked]

    return histories.derive((latest, most), newest)


def heaviest_first(weights: Mapping[str, float], reason: str) -> list[dict[str, object]]:
    """Returns the `counted` list of an explanation."""
    ranked = in_order([(-weight, rater) for rater, weight in weights.items()])
    return [{"rater": rater, "weight": weights[rater], "reason": reason} for _, rater in ranked]
