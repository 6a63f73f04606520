"""From the tiers' forecasts to one value."""

from math import exp, log
from typing import NamedTuple

from protocols.models.vantage.digest import Crowd, crowd_of
from protocols.models.vantage.jury import AGREEING, CIRCLE, PINNED, STRANGER, Jury
from protocols.models.vantage.outlook import Outlook
from protocols.models.vantage.record import (
    CLEAR,
    PARDON,
    Climate,
    climate_of,
    forecast,
    marks,
    worth,
)
from protocols.records.history import History
from protocols.records.ratings import POSITIVE
from protocols.records.shelf import Shelf

POOL = 1.5  # ratings that all of a lower tier count for against a higher one
LEAST = 0.1  # and still count for when it is not believed
WARNING = 0.1  # how far a crowd known to lie moves the value, the other way
STEERED = 1.5  # the crowd's blame is levelled once fewer than 1/1.5 of dealings go well
OWN_WORTH = 32.0  # the most that the viewer's own ratings of one subject count for
HUNCH = 0.5  # own ratings that strangers alone count for
ADVICE = 2.0  # and that tied raters add to it at most
MOOD = 0.8  # how much of the viewer's recent luck carries over to the next dealing
MOOD_NOISE = 0.07  # the noise above which luck is a lasting taste, not a passing spell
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
    prior = outlook.prior
    faith = outlook.faith
    climate = climate_of(prior, outlook.odd / outlook.triples, faith)
    pinned = jury.evidence[PINNED]
    vouched = pinned + jury.evidence[CIRCLE]
    tied = vouched + jury.evidence[AGREEING]

    value = from_crowd = _from_crowd(outlook, jury, crowd_of(shelf), now)
    # Agreement can be copied, so in a doubted crowd it is believed only for want of friends.
    belief = faith + (1 - faith) * outlook.success / (1 + len(outlook.circle.friends))
    if tied:
        said = forecast(jury.records[AGREEING], climate, now)
        value = _toward(value, prior + belief * (said - prior), tied, POOL * faith + LEAST)
        if vouched and jury.jurors[AGREEING]:
            said = forecast(jury.records[CIRCLE], climate, now)
        heeded = outlook.loyalty * (min(prior, 1 - prior) if outlook.loyalty < 0 else 1)
        value = _toward(value, prior + heeded * (said - prior), vouched, POOL * belief + LEAST)
    from_tied = value

    mood = _mood(outlook, now)
    if mood > 0:  # good luck may come of choosing well, and then says little of those it avoided
        mood *= min(value / prior, 1.0) ** 2
    grudge = reply is not None and reply.score < POSITIVE
    value = _shifted(value, mood - GRUDGE * grudge)

    first_hand = Climate(prior, CLEAR, climate.quiet, lapse=PARDON)
    if pinned:
        said = forecast(jury.records[PINNED], first_hand, now)
        value = _toward(value, said, pinned, _advice(tied - pinned))
    mine = worth(own.ratings, OWN_WORTH) if own else 0.0
    rest = _advice(tied)
    if own:
        value = _toward(value, forecast(marks(own, OWN_WORTH), first_hand, now), mine, rest)
    evidence = mine + tied + min(faith * jury.evidence[STRANGER], POOL)
    share = mine / (mine + rest)
    return Steps(from_crowd, from_tied, mood, grudge, min(value, 1.0), share, evidence)


def _from_crowd(outlook: Outlook, jury: Jury, crowd: Crowd, now: float) -> float:
    prior = outlook.prior
    faith = outlook.faith
    if faith < outlook.suspicion:
        good, raters = crowd.without(outlook.circle.viewer)
        praise = (2 * good - raters) / (raters + 1)
        return prior - WARNING * (outlook.suspicion - faith) * praise * min(prior, 1 - prior)
    noise = (outlook.odd + crowd.odd) / (outlook.triples + crowd.triples)
    said = forecast(jury.records[STRANGER], climate_of(prior, noise, faith), now)
    # A viewer whose dealings mostly fail has been steered wrong, as by a swarm that slanders the
    # good harder than anyone complains of the bad. To it, all whom the crowd condemns are level.
    said = max(said, prior * (1 - STEERED * outlook.success))
    return prior + faith * (said - prior)


def _toward(value: float, target: float, evidence: float, strength: float) -> float:
    return value + (target - value) * evidence / (evidence + strength)


def _advice(evidence: float) -> float:
    """First-hand ratings that everything before counts for, with this much tied evidence."""
    return HUNCH + ADVICE * evidence / (evidence + 4)


def _mood(outlook: Outlook, now: float) -> float:
    """How much better the viewer's dealings now go than others' ratings led it to expect."""
    if not outlook.dealings:
        return 0.0
    span = max(now - outlook.dealings[-1][0], 0.0) or 1.0
    spell = 1 / (1 + (outlook.odd / outlook.triples / MOOD_NOISE) ** 2)
    total = 0.5 + 2 * (1 - spell)  # dealings that went as expected, added to the real ones
    seen = expected = total * outlook.prior
    for k, (at, good, foretold) in enumerate(outlook.dealings):
        age = max(now - at, 0.0) / span
        weight = spell * 0.8**k / (1 + 20 * age) + (1 - spell) * 0.6 * 0.9**k
        total += weight
        seen += weight * good
        expected += weight * foretold
    return MOOD * (_logit(seen / total) - _logit(expected / total))


def _logit(value: float) -> float:
    value = min(max(value, 1e-9), 1 - 1e-9)
    return log(value / (1 - value))


def _shifted(value: float, log_odds: float) -> float:
    return 1 / (1 + exp(-_logit(value) - log_odds)) if log_odds else value
