"""What a shelf says, whoever asks. Each summary is kept until the shelf changes."""

from bisect import bisect_left
from collections.abc import Iterable
from math import fsum
from typing import NamedTuple

from protocols.models.sorting import in_order
from protocols.records.shelf import Shelf

VOICES = 64  # of each kind of rater, the newest that are heard on one subject


def verdicts(shelf: Shelf) -> dict[str, float]:
    """The share of good ratings in each history, newest first."""

    def compute() -> dict[str, float]:
        order = in_order([(held.last, name, held) for name, held in shelf.items()], reverse=True)
        return {name: held.good / held.ratings for _, name, held in order}

    return shelf.derive("vantage verdicts", compute)


def heard(names: Iterable[str], shelf: Shelf) -> dict[str, float]:
    """The first VOICES of `names`, which are newest first. Those level at the cut share it."""
    names = list(names)
    if len(names) <= VOICES:
        return dict.fromkeys(names, 1.0)
    cut = shelf[names[VOICES - 1]].last
    start = VOICES - 1
    stop = VOICES
    while start and shelf[names[start - 1]].last == cut:
        start -= 1
    while stop < len(names) and shelf[names[stop]].last == cut:
        stop += 1
    part = (VOICES - start) / (stop - start)
    return dict.fromkeys(names[:start], 1.0) | dict.fromkeys(names[start:stop], part)


class Crowd(NamedTuple):
    """A subject's newest raters, whoever they are."""

    said: dict[str, float]
    voices: dict[str, float]
    times: list[float]  # of the voices' latest ratings
    raters: float
    good: float  # the sum of their verdicts
    triples: int  # verdicts with a neighbour on each side in time
    odd: float  # how many of those differ from both
    # When each first rated, in rising order: those who began with a bad rating, and a good one
    openings: tuple[list[float], list[float]]

    def without(self, viewer: str) -> tuple[float, float]:
        """The good weight and the whole weight of the others."""
        mine = self.voices.get(viewer, 0.0)
        return max(self.good - mine * self.said.get(viewer, 0.0), 0.0), self.raters - mine

    def before(self, at: float) -> tuple[float, float]:
        """The same for what was first said before `at`."""
        bad = bisect_left(self.openings[0], at)
        good = bisect_left(self.openings[1], at)
        return good, good + bad

    def since(self, at: float) -> list[str]:
        """The voices that spoke after `at`."""
        return [name for name, last in zip(self.voices, self.times, strict=True) if last > at]


def crowd_of(shelf: Shelf) -> Crowd:
    return shelf.derive("vantage crowd", lambda: _crowd(shelf))


def _crowd(shelf: Shelf) -> Crowd:
    said = verdicts(shelf)
    voices = heard(said, shelf)
    good = odd = later = at = after = middle = 0.0
    triples = 0
    openings: tuple[list[float], list[float]] = [], []
    for name, part in voices.items():
        history = shelf[name]
        verdict = said[name]
        good += part * verdict
        first = history.chain.runs[0]
        openings[first.good].append(first.start)
        if later > at > history.last:
            triples += 1
            odd += (middle - after) * (middle - verdict)
        later, at, after, middle = at, history.last, middle, verdict
    for starts in openings:
        starts.sort()
    times = [shelf[name].last for name in voices]
    return Crowd(said, voices, times, fsum(voices.values()), good, triples, max(odd, 0.0), openings)
