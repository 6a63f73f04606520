"""What decided a value, in plain words, and the terms that a block list rests on."""

from typing import Any

from protocols.models.base import Explanation
from protocols.models.evidence import counted
from protocols.models.vantage.digest import VOICES
from protocols.models.vantage.jury import AGREEING, CIRCLE, PINNED, STRANGER, TIERS, Jury
from protocols.models.vantage.outlook import Outlook
from protocols.models.vantage.record import CLEAR, marks, worth
from protocols.models.vantage.steps import OWN_WORTH, POOL, Steps
from protocols.records.history import History
from protocols.records.shelf import Shelf

AGREEING_WORTH = 4.0  # the most that agreement alone, which can be copied, adds to tied evidence
_LISTED = 50  # raters left out that are named, for each reason


def explain(
    outlook: Outlook, jury: Jury, shelf: Shelf, own: History | None, steps: Steps
) -> Explanation:
    agreement = outlook.agreement(())
    pools = [1.0, max(outlook.loyalty, 0.0), AGREEING_WORTH, POOL * outlook.faith]
    for tier in (AGREEING, STRANGER):
        pools[tier] = min(pools[tier] / jury.evidence[tier], 1.0) if jury.jurors[tier] else 0.0
    heard: list[dict[str, Any]] = [
        {
            "rater": rater,
            "weight": evidence * pools[tier],
            "tied": tier != STRANGER,
            "reason": _reason(tier, rater, outlook, *agreement[rater]),
        }
        for tier in TIERS
        for rater, _, evidence in jury.jurors[tier]
    ]
    left_out = [
        {"rater": rater, "reason": "discredited: " + _record(*agreement[rater])}
        for rater in jury.discredited[:_LISTED]
    ]
    late = f"only the {VOICES} newest raters of its kind are heard"
    left_out += [{"rater": rater, "reason": late} for rater in jury.unheard[:_LISTED]]
    witnesses = [(shelf[one["rater"]], one["weight"]) for one in heard if one["tied"]]
    if own:
        witnesses.append((own, worth(own.ratings, OWN_WORTH)))
    explanation: Explanation = {
        "summary": _summary(outlook, jury, own, steps),
        "terms": {
            "prior": outlook.prior,
            "faith_in_crowd": outlook.faith,
            "loyalty": outlook.loyalty,
            "after_crowd": steps.crowd,
            "after_tied": steps.tied,
            "mood": steps.mood,
            "own_share": steps.own_share,
            **_tied_terms(witnesses, outlook.prior),
        },
        "counted": sorted(heard, key=lambda one: -one["weight"]),
        "left_out": left_out,
    }
    if own:
        explanation["chain"] = [run._asdict() for run in own.chain.runs]
    return explanation


def _tied_terms(witnesses: list[tuple[History, float]], prior: float) -> dict[str, float | None]:
    """A plain weighted mean: no stranger, mood or single fresh rating can swing it."""
    evidence = good = 0.0
    last_bad = None
    for history, weight in witnesses:
        evidence += weight
        if not history.bad:
            good += weight
            continue
        recent = marks(history, 4)
        good += weight * sum(mark[1] for mark in recent) / worth(history.ratings, 4)
        at = max(frame.end for frame in history.frames if frame.good < frame.ratings)
        last_bad = at if last_bad is None else max(last_bad, at)
    value = (good + CLEAR * prior) / (evidence + CLEAR)
    return {"tied_evidence": evidence, "tied_value": value, "tied_last_bad": last_bad}


def _reason(tier: int, rater: str, outlook: Outlook, right: float, wrong: float) -> str:
    if tier == PINNED:
        return "you pinned it"
    if tier == AGREEING:
        return _record(right, wrong)
    if tier == CIRCLE:
        tie = "it served you well" if rater in outlook.circle.own else "your friends rated it good"
    else:
        tie = "a stranger; all strangers share one small weight"
    return f"{tie}; {_record(right, wrong)}" if wrong else tie


def _record(right: float, wrong: float) -> str:
    return f"right on {right:.1f} and wrong on {wrong:.1f} subjects that you or your friends know"


def _summary(outlook: Outlook, jury: Jury, own: History | None, steps: Steps) -> str:
    strangers = len(jury.jurors[STRANGER])
    tied = sum(map(len, jury.jurors)) - strangers
    parts = []
    if own:
        parts.append(
            f"Your own experience, {own.good} good and {own.bad} bad, "
            f"decides {steps.own_share:.0%} of the value."
        )
    if tied:
        company = f", with {counted(strangers, 'stranger')} at a bounded weight," * bool(strangers)
        verb = "give" if tied > 1 else "gives"
        parts.append(f"{counted(tied, 'rater')} tied to you{company} {verb} {steps.tied:.2f}.")
    elif strangers:
        verb = "give" if strangers > 1 else "gives"
        parts.append(
            f"No rater is tied to you; {counted(strangers, 'stranger')} {verb} {steps.crowd:.2f}."
        )
    elif not own:
        nobody = "Nobody credible" if jury.discredited else "Nobody"
        parts.append(f"{nobody} has rated it, and unknown subjects start at {outlook.prior:.2f}.")
    if strangers and outlook.faith < 0.5:
        parts.append("Strangers count for little, as the crowd has been wrong about what you know.")
    if jury.jurors[CIRCLE] and outlook.loyalty < 0.5:
        parts.append("Your circle is doubted, as it goes on contradicting your latest dealings.")
    if jury.discredited:
        parts.append(
            f"Left out for contradicting what you know: {counted(len(jury.discredited), 'rater')}."
        )
    if jury.unheard:
        parts.append(
            f"Not heard, being past the newest {VOICES}: {counted(len(jury.unheard), 'rater')}."
        )
    if steps.grudge:
        parts.append("Its latest rating of you is bad, which lowers the value.")
    if abs(steps.mood) > 0.5:
        went, effect = ("better", "raises") if steps.mood > 0 else ("worse", "lowers")
        parts.append(f"Your recent dealings went {went} than expected, which {effect} every value.")
    return " ".join(parts)
