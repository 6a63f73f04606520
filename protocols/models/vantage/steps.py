"""From the tiers' forecasts to one value."""

from math import exp, log
from typing import NamedTuple

from protocols.history import History
from protocols.models.vantage.jury import AGREEING, CIRCLE, PINNED, STRANGER, Jury
from protocols.models.vantage.outlook import Outlook, crowd
from protocols.models.vantage.record import forecast, marks, worth
from protocols.ratings import POSITIVE
from protocols.shelf import Shelf

POOL = 2.0  # ratings that all of a lower tier count for against a higher one
WARNING = 0.2  # how far a crowd known to lie moves the value, the other way
OWN_WORTH = 32.0  # the most that the viewer's own ratings of one subject count for
HUNCH = 0.5  # own ratings that strangers alone count for
ADVICE = 2.0  # and that tied raters add to it at most
MOOD = 0.8  # how much of the viewer's recent luck carries over to the next dealing
MOOD_DECAY = 0.8  # weight of a dealing beside the one after it
MOOD_FADE = 20.0  # a dealing counts half at 1/20 of the age of the oldest
MOOD_CALM = 0.5  # dealings that went as expected, added to the real ones
GRUDGE = 4.0  # log-odds lost by a subject whose latest rating of the viewer is bad


class Steps(NamedTuple):
    """The value after each step."""

    crowd: float
    tied: float
    mood: float  # a shift of the log-odds
    grudge: bool
    value: float
    own_share: float
    evidence: float


def weigh(
    outlook: Outlook,
    jury: Jury,
    shelf: Shelf,
    own: History | None,
    reply: History | None,
    now: float,
) -> Steps:
    """`reply` is what the subject says of the viewer."""
    prior, faith, friends = outlook.prior, outlook.faith, outlook.circle.friends
    said, last = [], prior
    for jurors, record in zip(jury.jurors, jury.records, strict=True):
        last = forecast(record, prior, now) if jurors else last
        said.append(last)
    pinned = jury.evidence[PINNED]
    vouched = pinned + jury.evidence[CIRCLE]
    tied = vouched + jury.evidence[AGREEING]

    if faith >= outlook.suspicion:
        from_crowd = prior + faith * (said[STRANGER] - prior)
    else:
        raters, good = crowd(shelf, outlook.circle.viewer)
        praise = (2 * good - raters) / (raters + 1) / 2
        from_crowd = prior - WARNING * (outlook.suspicion - faith) * praise * min(prior, 1 - prior)
    # Agreement can be copied. Where the viewer has a circle, it is believed as far as the crowd is.
    belief = (1 + friends * faith) / (1 + friends)
    value = _toward(from_crowd, prior + belief * (said[AGREEING] - prior), tied, POOL * faith + 0.1)
    from_tied = _toward(value, said[CIRCLE], vouched, POOL * belief + 0.1)

    mood = _mood(outlook, now)
    grudge = reply is not None and reply.score < POSITIVE
    value = _shifted(from_tied, mood - GRUDGE * grudge)
    value = _toward(value, said[PINNED], pinned, HUNCH + _advice(tied - pinned))
    mine = worth(own.ratings, OWN_WORTH) if own else 0.0
    rest = HUNCH + _advice(tied)
    if own:
        value = _toward(value, forecast(marks(own, OWN_WORTH), prior, now), mine, rest)
    evidence = mine + tied + min(faith * jury.evidence[STRANGER], POOL)
    return Steps(
        from_crowd, from_tied, mood, grudge, min(value, 1.0), mine / (mine + rest), evidence
    )


def _toward(value: float, target: float, evidence: float, strength: float) -> float:
    return value + (target - value) * evidence / (evidence + strength)


def _advice(evidence: float) -> float:
    return ADVICE * evidence / (evidence + 4)


def _mood(outlook: Outlook, now: float) -> float:
    """How much better the viewer's dealings now go than others' ratings led it to expect."""
    if not outlook.dealings:
        return 0.0
    span = max(now - outlook.dealings[-1][0], 0.0) or 1.0
    total, seen, expected = MOOD_CALM, MOOD_CALM * outlook.prior, MOOD_CALM * outlook.prior
    for k, (at, good, foretold) in enumerate(outlook.dealings):
        weight = MOOD_DECAY**k / (1 + MOOD_FADE * max(now - at, 0.0) / span)
        total += weight
        seen += weight * good
        expected += weight * foretold
    return MOOD * (_logit(seen / total) - _logit(expected / total))


def _logit(value: float) -> float:
    value = min(max(value, 1e-9), 1 - 1e-9)
    return log(value / (1 - value))


def _shifted(value: float, log_odds: float) -> float:
    return 1 / (1 + exp(-_logit(value) - log_odds)) if log_odds else value
