"""From the ratings of one subject to its value."""

from math import fsum
from typing import NamedTuple

from protocols.models.vantage.constants import FIRST_HAND, GRUDGE, LUCKIEST, MOOD, STRENGTH
from protocols.models.vantage.outlook import Outlook, Tie
from protocols.models.vantage.voices import (
    Mark,
    Weight,
    faded,
    freshness,
    voice_of,
    voices_of,
    weigh,
)
from protocols.records.history import History
from protocols.records.shelf import Shelf

_KEPT_JURIES = 256


class Jury(NamedTuple):
    """One subject's raters, as one viewer sees them at any time."""

    ties: dict[str, Tie]
    liars: set[str]
    lies: float  # what they say together, from -1 to 1
    steps: list[list[Mark]]  # of everyone, the agreeing, the vouched for, and those that served


class Steps(NamedTuple):
    jury: Jury
    unknown: float  # the value that an unrated subject starts at
    crowd: float  # the value after all raters
    tied: float  # and after the tied ones
    mood: float  # the share of it that the viewer's recent bad dealings take away
    grudge: float  # and that the subject's rating of the viewer does
    own_share: float
    value: float
    evidence: float


def judge(
    outlook: Outlook, subject: str, shelf: Shelf, own: History | None, prior: float, now: float
) -> Steps:
    if (jury := outlook.juries.get(shelf.stamp)) is None:
        if len(outlook.juries) >= _KEPT_JURIES:
            outlook.juries.clear()
        jury = outlook.juries[shelf.stamp] = _jury(outlook, shelf)
    crowd, agreeing, vouched, served = (weigh(marks, now) for marks in jury.steps)
    faith = outlook.faith
    unknown = min(weigh(outlook.new_names, now).mean(prior, STRENGTH), max(prior, LUCKIEST))

    # Bad luck with new names says less of a subject, the more good is known of it.
    start = unknown + max(prior - unknown, 0) * crowd.good / (crowd.good + STRENGTH)
    value = unknown + faith * (crowd.mean(start, STRENGTH) - unknown)
    value = after_crowd = value - (1 - faith) * jury.lies * min(value, 1 - value)

    # Agreement can be copied, so in a doubted crowd it is believed only for want of friends.
    belief = faith + (1 - faith) / (1 + len(outlook.friends))
    value += belief * (agreeing.mean(value, STRENGTH) - value)
    value = after_tied = served.mean(vouched.mean(value, STRENGTH), STRENGTH)

    dealings = weigh(outlook.dealings, now)
    mood = dealings.bad / (dealings.total + MOOD)
    reply = outlook.itself.voices.get(subject)
    grudge = GRUDGE * reply.bad * freshness(reply.bad_at, now) if reply else 0.0
    value *= (1 - mood) * (1 - grudge)

    pinned = _first_hand([shelf[rater] for rater in sorted(shelf.keys() & outlook.pinned)], now)
    mine = _first_hand([own] if own else [], now)
    value = mine.mean(pinned.mean(value, FIRST_HAND), FIRST_HAND)
    share = mine.total / (mine.total + FIRST_HAND)
    heard = max(faith * crowd.total, belief * agreeing.total, vouched.total + served.total)
    evidence = mine.total + max(heard, pinned.total)
    return Steps(jury, unknown, after_crowd, after_tied, mood, grudge, share, value, evidence)


def _jury(outlook: Outlook, shelf: Shelf) -> Jury:
    voices = voices_of(shelf)
    ties = outlook.ties(voices.keys())
    liars = {rater for rater, tie in ties.items() if tie.liar}
    lies = fsum([voices[liar].good - voices[liar].bad for liar in liars]) / (len(liars) + STRENGTH)
    if liars or outlook.viewer in voices:
        crowd = faded(voices, dict.fromkeys(voices.keys() - liars - {outlook.viewer}, 1.0))
    else:
        crowd = shelf.derive(faded, lambda: faded(voices, dict.fromkeys(voices, 1.0)))
    agreeing = faded(voices, {rater: tie.agrees for rater, tie in ties.items() if tie.agrees})
    vouched = faded(voices, {rater: tie.vouched for rater, tie in ties.items() if tie.vouched})
    served = faded(voices, {rater: tie.served for rater, tie in ties.items() if tie.served})
    return Jury(ties, liars, lies, [crowd, agreeing, vouched, served])


def _first_hand(histories: list[History], now: float) -> Weight:
    voices = [voice_of(history, first_hand=True) for history in histories]
    goods = [(voice.good_at, voice.good, 0.0) for voice in voices]
    return weigh(goods + [(voice.bad_at, 0.0, voice.bad) for voice in voices], now)
