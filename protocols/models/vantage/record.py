"""From weighted ratings in time order to the probability that the next one is good.

Times enter only as shares of the record's own span, so no time scale is assumed.
"""

from collections.abc import Sequence
from math import exp, lgamma
from typing import NamedTuple

from protocols.records.history import Frame, History

CLEAR = 0.4  # the prior's strength, in ratings, where raters never differ by chance
BLUR = 100.0  # and what it gains by the square of the noise
QUIET = 0.02  # the noise at which a change of conduct is half as likely an account as without
CHANGE = 0.02  # odds that conduct changed at a given rating
DRIFT = 4.0  # and at some time in the record's span
LAPSE = 2.0  # that a good record no longer holds, after a silence about as long as the record
PARDON = 0.005  # and a bad one: waiting must buy a cheat little
RISE = 0.5  # a change for the better is this much less likely: slow rise, fast fall
GRADE = 0.002  # how much a score's size matters beside its sign: enough to break ties

Mark = tuple[float, float, float]  # time, good weight, bad weight


def worth(ratings: float, most: float) -> float:
    """What so many ratings by one rater count for: 1 for the first, and never `most`."""
    return most * ratings / (ratings + most - 1)


def marks(history: History, most: float) -> list[Mark]:
    """A rater's frames, newest first. Each older rating adds less to their `worth`."""
    made = []
    ratings = 0
    spent = 0.0
    for frame in reversed(history.frames):
        ratings += frame.ratings
        weight = worth(ratings, most) - spent
        spent += weight
        good = weight * _outcome(frame)
        made.append((frame.end, good, weight - good))
    return made


def _outcome(frame: Frame) -> float:
    return ((1 - GRADE) * frame.good + GRADE * frame.total) / frame.ratings


class Climate(NamedTuple):
    """What to expect of subjects in this network."""

    prior: float
    strength: float = CLEAR  # of the prior, in ratings
    quiet: float = 1.0  # from 1, where a surprise is news, to 0, where it is chance
    lapse: float = LAPSE


def climate_of(prior: float, noise: float, faith: float) -> Climate:
    """`noise` is how often a verdict differs from both its neighbours; chance gives at most 1/4."""
    strength = CLEAR + faith * BLUR * min(noise, 0.25) ** 2
    return Climate(prior, strength, 1 / (1 + (noise / QUIET) ** 2))


def forecast(record: Sequence[Mark], climate: Climate, now: float) -> float:
    """The Beta-Bernoulli posterior mean of a record, which is newest first.

    Conduct may have changed once, and then only what followed counts. Each moment at which it may
    have is weighed by how well it explains the record.
    """
    prior, strength, quiet, lapse = climate
    if not record:
        return prior
    a = strength * prior
    b = strength * (1 - prior)
    all_good = all_bad = 0.0
    for _, good, bad in record:
        all_good += good
        all_bad += bad
    steady = (all_good + a) / (all_good + all_bad + strength)
    fit = _log_beta(all_good + a, all_bad + b) + _log_beta(a, b)
    span = max(now - record[-1][0], 0.0) or 1.0
    later = min(record[0][0], now)
    silence = (now - later) / span
    lapsed = quiet * (lapse if steady > prior else PARDON) * silence / (1 - 0.9 * silence)
    odds = 1 + lapsed
    total = steady + lapsed * prior
    new_good = new_bad = due = 0.0
    gaps = 0
    for at, good, bad in record:
        if at < later:
            gaps += 1
            if gaps > due:  # gaps 1, 2, 3, 4, 6, 8, 11, ...: a change long ago matters little
                due = 1.3 * gaps
                value = (new_good + a) / (new_good + new_bad + strength)
                after = _log_beta(new_good + a, new_bad + b)
                before = _log_beta(max(all_good - new_good, 0) + a, max(all_bad - new_bad, 0) + b)
                chance = (CHANGE + DRIFT * (later - at) / span) * (RISE if value > steady else 1)
                changed = quiet * chance * exp(min(after + before - fit, 500))
                odds += changed
                total += changed * value
            later = at
        new_good += good
        new_bad += bad
    return total / odds


def _log_beta(a: float, b: float) -> float:
    return lgamma(a) + lgamma(b) - lgamma(a + b)
