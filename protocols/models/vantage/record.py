"""From weighted ratings in time order to the probability that the next one is good.

Times enter only as shares of the record's own span, so no time scale is assumed.
"""

from collections.abc import Iterable, Sequence
from math import exp, lgamma

from protocols.history import Frame, History
from protocols.shelf import Shelf

CLEAR = 0.3  # the prior's strength, in ratings, for a subject that is plainly good or plainly bad
MIXED = 4.0  # and for one that goes either way
MIXED_ODDS = 0.3  # of the second kind against the first
CHANGE = 0.05  # odds that conduct changed at a given rating
DRIFT = 3.0  # and at some time in the record's span
RISE = 0.5  # a change for the better is this much less likely: slow rise, fast fall
GRADE = 0.02  # how much a score's size matters beside its sign

Mark = tuple[float, float, float]  # time, good weight, bad weight


def worth(ratings: float, most: float) -> float:
    """What so many ratings by one rater count for: 1 for the first, and never `most`."""
    return most * ratings / (ratings + most - 1)


def marks(history: History, most: float) -> list[Mark]:
    """A rater's frames, newest first. Each older rating adds less to their `worth`."""
    made, ratings, spent = [], 0, 0.0
    for frame in reversed(history.frames):
        ratings += frame.ratings
        weight = worth(ratings, most) - spent
        spent += weight
        good = weight * _outcome(frame)
        made.append((frame.end, good, weight - good))
    return made


def _outcome(frame: Frame) -> float:
    return ((1 - GRADE) * frame.good + GRADE * frame.total) / frame.ratings


def forecast(record: Sequence[Mark], prior: float, now: float) -> float:
    """The posterior mean over three accounts of a record, which is newest first.

    The subject is clear-cut and steady; or clear-cut and changed once, so that only what followed
    counts; or mixed and steady. Each account is a Beta-Bernoulli model, weighed by its likelihood.
    """
    if not record:
        return prior
    all_good = all_bad = 0.0
    for _, good, bad in record:
        all_good += good
        all_bad += bad
    a, b = CLEAR * prior, CLEAR * (1 - prior)
    mixed_a, mixed_b = MIXED * prior, MIXED * (1 - prior)
    steady = (all_good + a) / (all_good + all_bad + CLEAR)
    fit, empty = _log_beta(all_good + a, all_bad + b), _log_beta(a, b)
    mixed_fit = _log_beta(all_good + mixed_a, all_bad + mixed_b) - _log_beta(mixed_a, mixed_b)
    mixed = MIXED_ODDS * exp(mixed_fit + empty - fit)
    span = max(now - record[-1][0], 0.0) or 1.0
    later = min(record[0][0], now)
    lapsed = DRIFT * RISE * (now - later) / span  # it changed after the last rating
    odds = 1 + lapsed + mixed
    total = steady + lapsed * prior + mixed * (all_good + mixed_a) / (all_good + all_bad + MIXED)
    since_good = since_bad = due = 0.0
    gaps = 0
    for at, good, bad in record:
        if at < later:
            gaps += 1
            if gaps > due:  # gaps 1, 2, 3, 4, 6, 8, 11, ...: far back, one is as good as the next
                due = 1.3 * gaps
                value = (since_good + a) / (since_good + since_bad + CLEAR)
                after = _log_beta(since_good + a, since_bad + b)
                before = _log_beta(
                    max(all_good - since_good, 0) + a, max(all_bad - since_bad, 0) + b
                )
                chance = (CHANGE + DRIFT * (later - at) / span) * (RISE if value > steady else 1)
                changed = chance * exp(min(after + before - empty - fit, 500))
                odds += changed
                total += changed * value
            later = at
        since_good += good
        since_bad += bad
    return total / odds


def _log_beta(a: float, b: float) -> float:
    return lgamma(a) + lgamma(b) - lgamma(a + b)


def verdicts(shelf: Shelf) -> dict[str, float]:
    """The share of good ratings in each history, newest first."""

    def compute() -> dict[str, float]:
        order = sorted([(held.last, name, held) for name, held in shelf.items()], reverse=True)
        return {name: held.good / held.ratings for _, name, held in order}

    return shelf.derive("vantage verdicts", compute)


def heard(names: Iterable[str], shelf: Shelf, voices: int) -> dict[str, float]:
    """The first `voices` of `names`, which are newest first. Those level at the cut share it."""
    names = list(names)
    if len(names) <= voices:
        return dict.fromkeys(names, 1.0)
    cut = shelf[names[voices - 1]].last
    start, stop = voices - 1, voices
    while start and shelf[names[start - 1]].last == cut:
        start -= 1
    while stop < len(names) and shelf[names[stop]].last == cut:
        stop += 1
    part = (voices - start) / (stop - start)
    return dict.fromkeys(names[:start], 1.0) | dict.fromkeys(names[start:stop], part)
