"""When ratings justify a block. A false ban costs more than a missed one, so doubt acquits.

Witnesses are heard in three ranks: the viewer, the raters it pinned, and the raters that Vantage
ties to it. The first rank with a clear opinion decides, and strangers are never heard. A tie by
agreement can be forged by copying the viewer's ratings, so numbers count for nothing in the last
rank: one credible defender there outweighs any crowd of accusers.

Both classes are models, so they see what a model sees and run in a Node or in a Ledger.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from heapq import nlargest
from typing import NamedTuple

from protocols.hosts import host_name
from protocols.limits import DAY
from protocols.models.base import Explanation, Model, Verdict, View
from protocols.models.sorting import in_order
from protocols.models.vantage import Vantage
from protocols.records.history import EMPTY, History
from protocols.records.ratings import POSITIVE
from protocols.records.shelf import Shelf
from protocols.records.timeline import merged_shelves

HORIZON = 30 * DAY  # a rating's weight falls evenly to nothing over this time
OLDER = 0.7  # a rating's weight beside the same rater's next one
ENOUGH = 0.75  # for a block: one fresh rating by a fully tied rater, or two by half-tied ones
DOUBT = 0.25  # the weight of good ratings that makes a defence
FIRM_TIE = 2 / 3  # the strength at which a tie counts in full here: agreement on two subjects
CREDIBLE = 0.4  # the tie below which a rater is not heard, however many there are
WITNESSES = 8  # tied raters heard on each side, unless it takes more to decide
FAMILIAR = 32  # the viewer's latest subjects, among whose raters its acquaintances are sought
KNOWN = 64  # acquaintances named besides the pinned: those seen last

NO_BAD_RATING = "nobody has rated it bad"

_VANTAGE = Vantage()


class Testimony(NamedTuple):
    """One rater's ratings of one subject, weighed by order and age."""

    good: float
    bad: float

    @property
    def accuses(self) -> bool:
        return self.bad > self.good

    @property
    def defends(self) -> bool:
        return self.good > 3 * self.bad


def testimony(history: History, now: float) -> Testimony:
    good = bad = 0.0
    share = 1.0
    for frame in reversed(history.frames):
        rest = share * OLDER**frame.ratings
        weight = (share - rest) / (1 - OLDER) * _freshness(frame.end, now)
        good += weight * frame.good / frame.ratings
        bad += weight * (frame.ratings - frame.good) / frame.ratings
        share = rest
    return Testimony(good, bad)


@dataclass(frozen=True)
class Hearing(Model):
    """The value is 0 if the subject is to be blocked, else 1. The summary says why.

    The terms say whether the subject is `accused` by anyone and whether a witness has `defended`
    it. A block has its `witnesses` in words, when it `lapses`, and its `last_bad` rating's time.
    """

    hearsay: bool = True  # False hears the viewer alone

    @property
    def reads(self) -> float:
        return 2 + _VANTAGE.reads

    async def evaluate(self, view: View, subject: str) -> Verdict:
        shelf = await _about_host(view, subject)
        heard = {r: h for r, h in shelf.items() if self.hearsay or r == view.viewer}
        if not any(history.bad for history in heard.values()):
            own = testimony(shelf.get(view.viewer, EMPTY), view.now)
            return _acquit(0.0, NO_BAD_RATING, accused=False, defended=own.good >= DOUBT)
        said = {rater: testimony(history, view.now) for rater, history in heard.items()}
        accusers = {rater: one.bad for rater, one in said.items() if one.accuses}
        defenders = {rater: one.good for rater, one in said.items() if one.defends}
        if not accusers:
            reason = "its bad ratings have lapsed, or good ones outweigh them"
            return _acquit(0.0, reason, defended=defenders.get(view.viewer, 0.0) >= DOUBT)
        weights: dict[str, float] = {}
        witnesses = []
        for rank in ("own", "pinned", "tied"):
            accusing = await _weigh(view, rank, accusers, shelf)
            defending = await _weigh(view, rank, defenders, shelf)
            weights |= accusing
            against = sum(weights.values())
            witnesses += [_who(rank, len(accusing))] if accusing else []
            doubt = DOUBT if rank == "tied" else max(DOUBT, against / 2)
            if sum(defending.values()) >= doubt:
                reason = f"{_who(rank, len(defending))} rated it good"
                return _acquit(against, reason, defended=True)
            if against >= ENOUGH:
                last_bad = max(_last_bad(shelf[rater]) for rater in accusing)
                return _block(weights, shelf, " and ".join(witnesses), last_bad, view.now)
        if not witnesses:
            reason = f"only raters with no credible tie to you ({len(accusers)}) rated it bad"
            return _acquit(0.0, reason)
        shortfall = f"the evidence is too old or too thin ({against:.2f}; a block needs {ENOUGH})"
        return _acquit(against, f"{' and '.join(witnesses)} rated it bad, but {shortfall}")


@dataclass(frozen=True)
class Acquaintances(Model):
    """`counted` names the raters whose word could get a subject blocked."""

    @property
    def reads(self) -> float:
        return 1 + FAMILIAR + _VANTAGE.reads

    async def evaluate(self, view: View, subject: str) -> Verdict:
        own = view.me.own
        latest = nlargest(FAMILIAR, own, key=lambda name: own[name].last)
        seen = {name: own[name].last for name in latest if own[name].score >= POSITIVE}
        for shelf in await view.about_each(latest):
            for rater, history in shelf.items():
                seen[rater] = max(seen.get(rater, 0.0), history.last)
        others = seen.keys() - view.me.pinned - {view.viewer}
        tied = nlargest(KNOWN, await _credible(view, others), key=lambda r: (seen[r], r))
        return Verdict(1.0, 0.0, {"counted": [{"rater": r} for r in (*view.me.pinned, *tied)]})


def accusation(witnesses: str, age: float) -> str:
    return f"{witnesses} rated it bad, {_ago(age)}"


async def _about_host(view: View, subject: str) -> Shelf:
    """An IPv6 address answers for what was said of it and of its /64, as one IPv4 address does."""
    names = dict.fromkeys([subject, host_name(subject)])
    return merged_shelves(await view.about_each(names))


async def _weigh(
    view: View, rank: str, side: Mapping[str, float], shelf: Shelf
) -> dict[str, float]:
    """The witnesses of one rank on one side, and what each counts for."""
    me, pinned = {view.viewer}, view.me.pinned - {view.viewer}
    if rank != "tied":
        return {rater: side[rater] for rater in side.keys() & (me if rank == "own" else pinned)}
    ties = await _credible(view, side.keys() - me - pinned)
    weights: dict[str, float] = {}
    against = 0.0
    for _, _, rater in in_order([(-tie, -shelf[r].last, r) for r, tie in ties.items()]):
        weights[rater] = ties[rater] * min(side[rater], _freshness(shelf[rater].last, view.now))
        against += weights[rater]
        if len(weights) >= WITNESSES and against >= ENOUGH:
            break
    return weights


async def _credible(view: View, raters: Set[str]) -> dict[str, float]:
    """The raters whose tie is strong enough to be heard, and what one rating by each weighs."""
    if not raters:
        return {}
    ties = await _VANTAGE.ties(view, raters)
    weights = {rater: min(tie.strength / FIRM_TIE, 1.0) for rater, tie in ties.items()}
    return {rater: weight for rater, weight in weights.items() if weight >= CREDIBLE}


def _acquit(evidence: float, reason: str, accused: bool = True, defended: bool = False) -> Verdict:
    terms: dict[str, float | str | None] = {"accused": accused, "defended": defended}
    return Verdict(1.0, evidence, {"summary": reason, "terms": terms})


def _block(
    weights: Mapping[str, float], shelf: Shelf, witnesses: str, last_bad: float, now: float
) -> Verdict:
    """It lapses when the weights, each falling evenly to nothing, no longer add up to ENOUGH."""
    against = sum(weights.values())
    lives = {rater: HORIZON * _freshness(shelf[rater].last, now) for rater in weights}
    fall = sum(weight / lives[rater] for rater, weight in weights.items() if weight)
    explanation: Explanation = {
        "summary": accusation(witnesses, now - last_bad),
        "terms": {
            "accused": True,
            "defended": False,
            "witnesses": witnesses,
            "last_bad": last_bad,
            "lapses": now + (against - ENOUGH) / fall,
        },
        "counted": [{"rater": rater, "weight": weight} for rater, weight in weights.items()],
    }
    return Verdict(0.0, against, explanation)


def _freshness(at: float, now: float) -> float:
    return min(max(1 - (now - at) / HORIZON, 0.0), 1.0)


def _last_bad(history: History) -> float:
    return max(frame.end for frame in history.frames if frame.good < frame.ratings)


def _who(rank: str, count: int) -> str:
    raters = f"{count} rater{'s' * (count != 1)}"
    return {"own": "you", "pinned": f"{raters} that you pinned"}.get(rank, f"{raters} tied to you")


def _ago(seconds: float) -> str:
    for unit, length in (("day", DAY), ("hour", 3600), ("minute", 60)):
        if (count := int(seconds // length)) > 0:
            return f"{count} {unit}{'s' * (count != 1)} ago"
    return "just now"
