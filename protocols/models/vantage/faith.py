"""Whether a body of raters is honest, mere noise, or lying, by how it foretold known outcomes."""

from collections.abc import Iterable
from math import exp, fsum, lgamma, log, tanh
from typing import NamedTuple

SLIP = 0.03  # how often even a unanimous, honest verdict is wrong
SUSPICION = 0.15  # prior odds against honesty, of noise and again of lying
TREASON = 0.25  # prior odds that the viewer's circle has turned against it
FORGIVEN = 0.5  # of its worst miss, since honest peers fail now and then
ECHO = 0.85  # a crowd that sides with the viewer's friends less often than this adds nothing


class Trial(NamedTuple):
    truth: float  # the outcome's sign, and its weight
    good: float  # what the raters said: their good weight
    raters: float  # and their whole weight
    own: bool = True  # False if the outcome is only the friends' word


def judge(trials: Iterable[Trial]) -> tuple[float, float]:
    """The posterior probabilities of honesty and of lying."""
    honest = lying = noise = good = bad = 0.0
    for truth, praise, raters, own in trials:
        if raters > 0:
            weight = abs(truth)
            right = _foretold(truth, praise, raters)
            honest += weight * log(right)
            lying += weight * log(1 - right)
            if not own:
                noise += weight * log(ECHO)
            elif truth > 0:
                good += weight
            else:
                bad += weight
    noise += lgamma(good + 1) + lgamma(bad + 1) - lgamma(good + bad + 2)
    top = max(honest, lying, noise)
    honest = exp(honest - top)
    lying = SUSPICION * exp(lying - top)
    noise = exp(noise - top)
    total = honest + lying + SUSPICION * noise
    return honest / total, lying / total


def loyalty(trials: Iterable[Trial]) -> float:
    """From 1, while honesty is at least three times as likely as lying, to -1 for the reverse."""
    blames = [0.0]
    for truth, praise, raters, _ in trials:
        right = _foretold(truth, praise, raters)
        blames.append(abs(truth) * log((1 - right) / right))
    against = log(TREASON) + fsum(blames) - FORGIVEN * max(blames)
    return min(max(-2 * tanh(against / 2), -1.0), 1.0)


def _foretold(truth: float, praise: float, raters: float) -> float:
    """The probability that these raters gave to the outcome."""
    said = SLIP + (1 - 2 * SLIP) * (praise + 0.25) / (raters + 0.5)
    return said if truth > 0 else 1 - said
