"""Says in plain words what decided a value. The terms are public: docs/models.md defines them."""

from heapq import nsmallest
from typing import Any

from protocols.models.base import Explanation
from protocols.models.vantage import constants as c
from protocols.models.vantage.profile import RaterTie, ViewerProfile
from protocols.models.vantage.steps import Steps
from protocols.models.vantage.weights import Weight, newest_first, vote_of, votes_of
from protocols.plurals import counted
from protocols.records.history_set import HistorySet

_STRANGER = "a stranger; against tied raters, all strangers share one small weight"
_UNHEARD = f"only the {c.MAX_VOTES} newest strangers are heard"
_UNTIED = "No rater is tied to you."


def explain(profile: ViewerProfile, about: HistorySet, steps: Steps) -> Explanation:
    own = steps.own
    ties, liars, _, _ = steps.groups
    votes = votes_of(about)
    weights = {rater: tie.strength for rater, tie in ties.items() if tie.strength}
    tied = nsmallest(c.MAX_VOTES, weights, key=lambda r: (r not in profile.pinned, -weights[r], r))
    known = {profile.viewer, *weights, *liars}
    strangers = [rater for rater in newest_first(about) if rater not in known]
    each = profile.faith * c.PRIOR_WEIGHT / max(min(len(strangers), c.MAX_VOTES), c.PRIOR_WEIGHT)
    heard: list[dict[str, Any]] = [
        {"rater": r, "weight": weights[r], "tied": True, "reason": _reason(profile, r, ties[r])}
        for r in tied
    ]
    heard += [
        {"rater": r, "weight": each, "tied": False, "reason": _STRANGER}
        for r in strangers[: c.MAX_VOTES]
    ]
    left_out = [(r, "discredited: " + _record(ties[r])) for r in nsmallest(c.MAX_VOTES, liars)]
    left_out += [(rater, _UNHEARD) for rater in strangers[c.MAX_VOTES : 2 * c.MAX_VOTES]]

    witnesses = [(votes[rater], weights[rater]) for rater in tied]
    witnesses += [(vote_of(own, capped=False), 1.0)] if own else []
    said = Weight(sum(w * v.good for v, w in witnesses), sum(w * v.bad for v, w in witnesses))
    friends = [weight for weight, _ in profile.friends] or [1.0]
    explanation: Explanation = {
        "summary": _summary(profile, about, list(weights), steps),
        "terms": {
            "prior": steps.unknown,
            "faith_in_crowd": profile.faith,
            "loyalty": sum(friends) / len(friends),
            "after_crowd": steps.crowd,
            "after_tied": steps.tied,
            "mood": 0.0 - steps.mood,
            "own_share": steps.own_share,
            "tied_evidence": said.total,
            "tied_value": said.mean(steps.unknown, c.FIRST_HAND_PRIOR / c.PRIOR_WEIGHT),
            "tied_last_bad": max((v.bad_at for v, _ in witnesses if v.bad), default=None),
        },
        "counted": heard,
        "left_out": [{"rater": rater, "reason": reason} for rater, reason in left_out],
    }
    if own:
        explanation["chain"] = [run._asdict() for run in own.chain.runs]
    return explanation


def _reason(profile: ViewerProfile, rater: str, tie: RaterTie) -> str:
    if rater in profile.pinned:
        return "you pinned it"
    if tie.agrees == tie.strength:
        return _record(tie)
    backing = "vouch for it" if rater in profile.vouched else "rated it good"
    reason = "it served you well" if tie.served else f"your friends {backing}"
    return f"{reason}; {_record(tie)}" if tie.wrong else reason


def _record(tie: RaterTie) -> str:
    return f"right on {tie.right:.1f} and wrong on {tie.wrong:.1f} of what you or your friends know"


def _summary(profile: ViewerProfile, about: HistorySet, tied: list[str], steps: Steps) -> str:
    def said(raters: list[str]) -> str:
        good = sum([votes[rater].good >= votes[rater].bad for rater in raters])
        return f"{good:,} said good and {len(raters) - good:,} said bad."

    votes = votes_of(about)
    others = [rater for rater in about if rater != profile.viewer]
    parts = []
    if own := steps.own:
        ratings = f"{own.good} good and {own.bad} bad"
        parts.append(f"Your own experience, {ratings}, decides {steps.own_share:.0%} of the value.")
    if others:
        parts.append(f"Of {counted(len(others), 'other ' * bool(own) + 'rater')}, {said(others)}")
        parts.append(f"Of {len(tied):,} tied to you, {said(tied)}" if tied else _UNTIED)
    elif not own:
        parts.append(f"Nobody has rated it, and unknown subjects start at {steps.unknown:.2f}.")
    if others and profile.faith < 0.5:
        parts.append("Strangers count for little, as the crowd has been wrong about what you know.")
    if liars := len(steps.groups.liars):
        parts.append(f"Left out for contradicting what you know: {counted(liars, 'rater')}.")
    if steps.reciprocity > c.RECIPROCITY / 10:
        parts.append(f"It has rated you bad, which lowers the value by {steps.reciprocity:.0%}.")
    if steps.mood >= 0.01:
        parts.append(f"Your recent bad dealings lower every value by {steps.mood:.0%}.")
    return " ".join(parts)
