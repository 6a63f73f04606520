"""What decided a value, in plain words. The terms are public:

prior            the value of an unrated subject, for this viewer
faith_in_crowd   from 0 to 1
loyalty          the mean weight of the viewer's friends
after_crowd      the value after step 1
after_tied       the value after step 4
mood             what the viewer's recent bad luck took off: 0 or below
own_share        the part that the viewer's own ratings have in the value
tied_evidence    the weight of the viewer's and the counted tied raters' ratings, at any age
tied_value       their weighted mean
tied_last_bad    the time of the latest bad one among them
"""

from heapq import nsmallest
from typing import Any

from protocols.models.base import Explanation
from protocols.models.evidence import counted
from protocols.models.vantage.constants import FIRST_HAND, GRUDGE, HEARD, STRENGTH
from protocols.models.vantage.outlook import Outlook, Tie
from protocols.models.vantage.steps import Steps
from protocols.models.vantage.voices import Weight, newest_first, voice_of, voices_of
from protocols.records.history import History
from protocols.records.shelf import Shelf

_STRANGER = "a stranger; against tied raters, all strangers share one small weight"
_UNHEARD = f"only the {HEARD} newest strangers are heard"
_UNTIED = "No rater is tied to you."


def explain(outlook: Outlook, shelf: Shelf, own: History | None, steps: Steps) -> Explanation:
    ties, liars, _, _ = steps.jury
    voices = voices_of(shelf)
    weights = {rater: tie.strength for rater, tie in ties.items() if tie.strength}
    tied = nsmallest(HEARD, weights, key=lambda r: (r not in outlook.pinned, -weights[r], r))
    known = {outlook.viewer, *weights, *liars}
    strangers = [rater for rater in newest_first(shelf) if rater not in known]
    each = outlook.faith * STRENGTH / max(min(len(strangers), HEARD), STRENGTH)
    heard: list[dict[str, Any]] = [
        {"rater": r, "weight": weights[r], "tied": True, "reason": _reason(outlook, r, ties[r])}
        for r in tied
    ]
    heard += [
        {"rater": r, "weight": each, "tied": False, "reason": _STRANGER} for r in strangers[:HEARD]
    ]
    left_out = [(r, "discredited: " + _record(ties[r])) for r in nsmallest(HEARD, liars)]
    left_out += [(rater, _UNHEARD) for rater in strangers[HEARD : 2 * HEARD]]

    witnesses = [(voices[rater], weights[rater]) for rater in tied]
    witnesses += [(voice_of(own, first_hand=True), 1.0)] if own else []
    said = Weight(sum(w * v.good for v, w in witnesses), sum(w * v.bad for v, w in witnesses))
    friends = [weight for weight, _ in outlook.friends] or [1.0]
    explanation: Explanation = {
        "summary": _summary(outlook, shelf, list(weights), own, steps),
        "terms": {
            "prior": steps.unknown,
            "faith_in_crowd": outlook.faith,
            "loyalty": sum(friends) / len(friends),
            "after_crowd": steps.crowd,
            "after_tied": steps.tied,
            "mood": 0.0 - steps.mood,
            "own_share": steps.own_share,
            "tied_evidence": said.total,
            "tied_value": said.mean(steps.unknown, FIRST_HAND / STRENGTH),
            "tied_last_bad": max((v.bad_at for v, _ in witnesses if v.bad), default=None),
        },
        "counted": heard,
        "left_out": [{"rater": rater, "reason": reason} for rater, reason in left_out],
    }
    if own:
        explanation["chain"] = [run._asdict() for run in own.chain.runs]
    return explanation


def _reason(outlook: Outlook, rater: str, tie: Tie) -> str:
    if rater in outlook.pinned:
        return "you pinned it"
    if tie.agrees == tie.strength:
        return _record(tie)
    backing = "vouch for it" if rater in outlook.vouched else "rated it good"
    reason = "it served you well" if tie.served else f"your friends {backing}"
    return f"{reason}; {_record(tie)}" if tie.wrong else reason


def _record(tie: Tie) -> str:
    return f"right on {tie.right:.1f} and wrong on {tie.wrong:.1f} of what you or your friends know"


def _summary(
    outlook: Outlook, shelf: Shelf, tied: list[str], own: History | None, steps: Steps
) -> str:
    def said(raters: list[str]) -> str:
        good = sum([voices[rater].good >= voices[rater].bad for rater in raters])
        return f"{good:,} said good and {len(raters) - good:,} said bad."

    voices = voices_of(shelf)
    others = [rater for rater in shelf if rater != outlook.viewer]
    parts = []
    if own:
        ratings = f"{own.good} good and {own.bad} bad"
        parts.append(f"Your own experience, {ratings}, decides {steps.own_share:.0%} of the value.")
    if others:
        parts.append(f"Of {counted(len(others), 'other ' * bool(own) + 'rater')}, {said(others)}")
        parts.append(f"Of {len(tied):,} tied to you, {said(tied)}" if tied else _UNTIED)
    elif not own:
        parts.append(f"Nobody has rated it, and unknown subjects start at {steps.unknown:.2f}.")
    if others and outlook.faith < 0.5:
        parts.append("Strangers count for little, as the crowd has been wrong about what you know.")
    if liars := len(steps.jury.liars):
        parts.append(f"Left out for contradicting what you know: {counted(liars, 'rater')}.")
    if steps.grudge > GRUDGE / 10:
        parts.append(f"It has rated you bad, which lowers the value by {steps.grudge:.0%}.")
    if steps.mood >= 0.01:
        parts.append(f"Your recent bad dealings lower every value by {steps.mood:.0%}.")
    return " ".join(parts)
