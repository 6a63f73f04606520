"""Checking raters, and the crowd as a whole, on subjects whose conduct the viewer knows."""

from collections import defaultdict
from collections.abc import Iterable, Set
from itertools import islice
from math import fsum
from operator import itemgetter
from typing import NamedTuple

from protocols.models.vantage.constants import DISSENTERS, MISS
from protocols.models.vantage.voices import Voice, voices_of
from protocols.records.shelf import Shelf


class Anchor(NamedTuple):
    truth: float  # above 0 if the subject is good, below if bad; its size is the anchor's weight
    credit: float  # what a right verdict earns
    voices: dict[str, Voice]
    good: float  # the weight of what all but the viewer say
    bad: float


def anchor_of(truth: float, shelf: Shelf, viewer: str, most_credit: float = 1.0) -> Anchor:
    """A bad subject earns no more credit than a good one: calling everyone bad must not pay."""
    voices, good, bad = shelf.derive(_totals, lambda: _totals(voices_of(shelf.said)))
    if mine := voices.get(viewer):
        good -= mine.good
        bad -= mine.bad
    return Anchor(truth, min(abs(truth), most_credit), voices, good, bad)


def _totals(voices: dict[str, Voice]) -> tuple[dict[str, Voice], float, float]:
    return voices, fsum([v.good for v in voices.values()]), fsum([v.bad for v in voices.values()])


def records(anchors: Iterable[Anchor], raters: Set[str]) -> dict[str, list[float]]:
    """The weight that each of these raters has right, and wrong, if it rated any anchor."""
    found = defaultdict[str, list[float]](lambda: [0.0, 0.0])
    for truth, credit, voices, _, _ in anchors:
        weight = abs(truth)
        right, wrong = (0, 1) if truth > 0 else (1, 0)  # places in a Voice
        for rater in voices.keys() & raters:
            record = found[rater]
            record[0] += credit * voices[rater][right]
            record[1] += weight * voices[rater][wrong]
    return found


def faith_in_crowd(anchors: Iterable[Anchor], viewer: str) -> float:
    """1 while strangers tell the truth about the anchors on the whole, and 0 once they do not.

    A narrow majority for the wrong verdict is mostly noise, so misses count by their square.
    """
    right = 0.0
    misses: list[tuple[float, Anchor]] = []
    for anchor in anchors:
        truth, credit, _, good, bad = anchor
        margin = (good - bad if truth > 0 else bad - good) / (good + bad + 1)
        if margin < 0:
            misses.append((abs(truth) * margin**2, anchor))
        elif credit:
            right += abs(truth) * margin
    if excusable := [miss for miss in misses if miss[1].credit]:
        misses.remove(max(excusable, key=itemgetter(0)))  # even an honest peer fails now and then
    doubt = MISS * sum(size for size, _ in misses) - right
    if doubt <= 0:
        return 1.0
    dissenters: set[str] = set()
    for _, (truth, _, voices, _, _) in misses:
        wrong = (r for r, one in voices.items() if truth * (one.good - one.bad) < 0 and r != viewer)
        dissenters.update(islice(wrong, DISSENTERS + 1))
    return 1 - max(min(doubt, (len(dissenters) - 1) / DISSENTERS, 1.0), 0.0)
