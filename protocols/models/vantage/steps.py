"""Turns the ratings of one subject into its value, in the steps that docs/models.md lists."""

from math import fsum
from typing import NamedTuple

from protocols.models.base import View
from protocols.models.vantage import constants as c
from protocols.models.vantage.profile import RaterTie, ViewerProfile
from protocols.models.vantage.weights import (
    Dated,
    by_recency,
    first_hand,
    freshness,
    votes_of,
    weigh,
)
from protocols.records.history import History
from protocols.records.history_set import HistorySet

_KEPT_GROUPS = 256


class RaterGroups(NamedTuple):
    """RaterGroups sorts one subject's raters by how far one viewer believes them."""

    ties: dict[str, RaterTie]
    liars: set[str]
    lies: float  # what they say together, from -1 to 1
    steps: list[list[Dated]]  # of everyone, the agreeing, the vouched for, and those that served


class Steps(NamedTuple):
    groups: RaterGroups
    own: History | None
    unknown: float  # the value that an unrated subject starts at
    crowd: float  # the value after all raters
    tied: float  # and after the tied ones
    mood: float  # the share of it that the viewer's recent bad dealings take away
    reciprocity: float  # and that the subject's rating of the viewer does
    own_share: float
    value: float
    evidence: float


def judge(
    profile: ViewerProfile, view: View, subject: str, about: HistorySet, prior: float
) -> Steps:
    if (groups := profile.groups.get(about.stamp)) is None:
        if len(profile.groups) >= _KEPT_GROUPS:
            profile.groups.clear()
        groups = profile.groups[about.stamp] = _groups(profile, about)
    now, faith = view.now, profile.faith
    crowd, agreeing, vouched, served = (weigh(step, now) for step in groups.steps)
    unknown = min(weigh(profile.new_names, now).mean(prior), max(prior, c.MAX_PRIOR))

    # Bad luck with new names says less of a subject, the more good is known of it.
    start = unknown + max(prior - unknown, 0) * crowd.good / (crowd.good + c.PRIOR_WEIGHT)
    value = unknown + faith * (crowd.mean(start) - unknown)
    value = after_crowd = value - (1 - faith) * groups.lies * min(value, 1 - value)

    # Agreement can be copied, so in a doubted crowd it is believed only for want of friends.
    belief = faith + (1 - faith) / (1 + len(profile.friends))
    value += belief * (agreeing.mean(value) - value)
    value = tied = served.mean(vouched.mean(value))

    dealings = weigh(profile.dealings, now)
    mood = dealings.bad / (dealings.total + c.MOOD_DAMPING)
    reply = profile.itself.votes.get(subject)  # the subject's rating of the viewer
    reciprocity = c.RECIPROCITY * reply.bad * freshness(reply.bad_at, now) if reply else 0.0
    value *= (1 - mood) * (1 - reciprocity)

    own = view.me.own.get(subject) or about.get(view.viewer)
    pinned = first_hand([about[rater] for rater in sorted(about.keys() & profile.pinned)], now)
    mine = first_hand([own] if own else [], now)
    value = mine.mean(pinned.mean(value, c.FIRST_HAND_PRIOR), c.FIRST_HAND_PRIOR)
    share = mine.total / (mine.total + c.FIRST_HAND_PRIOR)
    others = max(faith * crowd.total, belief * agreeing.total, vouched.total + served.total)
    evidence = mine.total + max(others, pinned.total)
    return Steps(groups, own, unknown, after_crowd, tied, mood, reciprocity, share, value, evidence)


def _groups(profile: ViewerProfile, about: HistorySet) -> RaterGroups:
    votes = votes_of(about)
    ties = profile.ties(votes.keys())
    liars = {rater for rater, tie in ties.items() if tie.liar}
    lies = fsum([votes[r].good - votes[r].bad for r in liars]) / (len(liars) + c.PRIOR_WEIGHT)
    if liars or profile.viewer in votes:
        crowd = by_recency(votes, dict.fromkeys(votes.keys() - liars - {profile.viewer}, 1.0))
    else:
        crowd = about.derive(by_recency, lambda: by_recency(votes, dict.fromkeys(votes, 1.0)))
    agreeing = by_recency(votes, {rater: tie.agrees for rater, tie in ties.items() if tie.agrees})
    vouched = by_recency(votes, {rater: tie.vouched for rater, tie in ties.items() if tie.vouched})
    served = by_recency(votes, {rater: tie.served for rater, tie in ties.items() if tie.served})
    return RaterGroups(ties, liars, lies, [crowd, agreeing, vouched, served])
