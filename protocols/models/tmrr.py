"""TMRR weighs reputation against risk, in subjective logic (2009)."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from math import fsum
from typing import NamedTuple

from protocols.errors import InvalidInput
from protocols.limits import DAY, MAX_TIME
from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.evidence import heaviest_first, latest
from protocols.plurals import counted
from protocols.records.history import History
from protocols.records.history_set import HistorySet


class LogicOpinion(NamedTuple):
    belief: float
    disbelief: float
    uncertainty: float  # never zero


class Assessment(NamedTuple):
    own: LogicOpinion
    recommended: float | None
    reputation: float
    value: float


NO_HISTORY = LogicOpinion(0.5, 0.0, 0.5)


def opinion(r: float, s: float) -> LogicOpinion:
    """Computes eq. 4: the opinion after r good and s bad dealings."""
    whole = r + s + 2
    return LogicOpinion(r / whole, s / whole, 2 / whole)


def discount(trust: float, advice: LogicOpinion) -> LogicOpinion:
    """Computes eq. 5: `advice` as seen by one whose belief in the adviser is `trust`."""
    belief, disbelief, uncertainty = advice
    return LogicOpinion(trust * belief, trust * disbelief, 1 - trust + trust * uncertainty)


def consensus(opinions: list[LogicOpinion]) -> LogicOpinion:
    """Computes eq. 6 over any number of opinions: it adds up the evidence behind them."""
    return opinion(
        2 * fsum([b / u for b, _, u in opinions]), 2 * fsum([d / u for _, d, u in opinions])
    )


@dataclass(frozen=True)
class TMRR(Model):
    """Belief, disbelief and uncertainty, less the risk; leans on your own dealings."""

    lam: float = parameter(0.8, "λ, weight of direct trust in reputation", high=1)
    alpha: float = parameter(0.7, "α, weight of reputation", high=1)
    gamma: float = parameter(0.3, "γ, weight of risk", high=1)
    rho: float = parameter(0.8, "ρ, discount of each older interval", high=1)
    interval: float = parameter(
        30 * DAY, "length of an interval, in seconds", low=1e-3, high=MAX_TIME
    )
    idle: int = parameter(10, "the most intervals by which a silent rater's history ages")
    combine: str = parameter(
        "consensus",
        "recommendations: discounting and consensus, or the weighted mean",
        choices=("consensus", "mean"),
    )
    advisers: int = parameter(32, "latest advisers whose trust value eq. 9 looks up", high=256)
    advice: str = parameter(
        "expected",
        "what advice is worth: its belief with the uncertainty filled in, or its belief as printed",
        choices=("expected", "belief"),
    )

    @property
    def reads(self) -> float:
        return 1 + self.advisers if self.combine == "mean" else 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alpha + self.gamma == 0:
            raise InvalidInput("tmrr's alpha and gamma cannot both be 0")

    async def evaluate(self, view: View, subject: str) -> Verdict:
        about = await view.about(subject)
        weights = self._beliefs(view, about.keys())
        if self.combine == "mean":
            weights |= await self._trust_values(view, about)
        own, recommended, reputation, value = self._assess(view, about, weights)
        opinions = self._opinions(about, view.now).values()
        evidence = fsum([2 / uncertainty - 2 for _, _, uncertainty in opinions])
        if not view.explain:
            return Verdict(value, evidence)
        risk = own.disbelief + own.uncertainty
        heard = {rater: weight for rater, weight in weights.items() if weight}
        weighed_by = "trust" if self.combine == "mean" else "belief"
        explanation: Explanation = {
            "summary": _summary(own if view.viewer in about else None, recommended, len(heard)),
            "terms": {
                **own._asdict(),
                "recommended": recommended,
                "reputation": reputation,
                "risk": risk,
                "T": self.alpha * reputation - self.gamma * risk,  # eq. 11
            },
            "counted": heaviest_first(heard, f"your {weighed_by} in this rater"),
            "left_out": [
                {"rater": rater, "reason": "you have no good dealing with this rater"}
                for rater in sorted(weights.keys() - heard.keys())
            ],
        }
        return Verdict(value, evidence, explanation)

    def opinion(self, history: History, now: float) -> LogicOpinion:
        """Computes eq. 7–8. Intervals count back from `now`, to a merged stretch's middle."""
        skipped = max((now - history.last) // self.interval - self.idle, 0.0)
        r = s = 0.0
        for start, end, ratings, good, _ in history.frames:
            age = (now - (start + end) / 2) // self.interval - skipped
            weight = self.rho**age if age > 0 else 1.0
            r += weight * good
            s += weight * (ratings - good)
        return opinion(r, s)

    def recommended(self, advice: list[tuple[float, LogicOpinion]], direct: float) -> float | None:
        """Returns recommended trust, from each adviser's weight and opinion: eq. 5–6, or eq. 9.

        What the advisers are uncertain of is filled with the viewer's `direct` trust, so praise
        alone never ranks a subject below one that nobody has rated. The belief, as printed, does:
        it is at most 1/3 after one good dealing, and no history gives 0.5.
        """
        if not advice:
            return None
        if self.combine == "mean":
            total = fsum([weight for weight, _ in advice])
            belief = fsum([weight * said.belief for weight, said in advice]) / total
            uncertainty = fsum([weight * said.uncertainty for weight, said in advice]) / total
        else:
            belief, _, uncertainty = consensus([discount(weight, said) for weight, said in advice])
        return belief + uncertainty * direct if self.advice == "expected" else belief

    def _assess(self, view: View, about: HistorySet, weights: dict[str, float]) -> Assessment:
        opinions = self._opinions(about, view.now)
        own = opinions.get(view.viewer, NO_HISTORY)
        advice = [(weight, opinions[rater]) for rater, weight in weights.items() if weight]
        recommended = self.recommended(advice, own.belief)
        reputation = own.belief
        if recommended is not None:
            reputation = self.lam * own.belief + (1 - self.lam) * recommended  # eq. 10
        # (T + γ)/(α + γ), with 1 − risk written as the belief, so that nothing cancels
        share = self.alpha / (self.alpha + self.gamma)
        value = min(share * reputation + (1 - share) * own.belief, 1.0)
        return Assessment(own, recommended, reputation, value)

    def _opinions(self, about: HistorySet, now: float) -> dict[str, LogicOpinion]:
        return about.derive(
            (self, now),
            lambda: {rater: self.opinion(held, now) for rater, held in about.items()},
        )

    def _beliefs(self, view: View, advisers: Iterable[str]) -> dict[str, float]:
        """Returns the viewer's belief in each adviser, from its own dealings with that adviser."""
        beliefs = dict.fromkeys(advisers, NO_HISTORY.belief)
        beliefs.pop(view.viewer, None)
        for rater in beliefs.keys() & view.me.own.keys():
            beliefs[rater] = self.opinion(view.me.own[rater], view.now).belief
        return beliefs

    async def _trust_values(self, view: View, about: HistorySet) -> dict[str, float]:
        """Returns eq. 9's weights. The advisers' advisers count by belief, so that it ends."""
        names = [name for name in latest(about, self.advisers) if name != view.viewer]
        found = await view.about_each(names)
        beliefs = self._beliefs(view, chain(*found))
        values = {}
        for name, theirs in zip(names, found, strict=True):
            weights = {rater: beliefs[rater] for rater in theirs if rater != view.viewer}
            values[name] = self._assess(view, theirs, weights).value
        return values


def _summary(own: LogicOpinion | None, recommended: float | None, advisers: int) -> str:
    if own is None:
        summary = "You have not dealt with this subject, so belief and risk are both 0.5."
    else:
        summary = (
            f"Your own dealings give a belief of {own.belief:.2f} "
            f"and a risk of {1 - own.belief:.2f}."
        )
    if recommended is None:
        return f"{summary} There is no recommendation to use."
    return f"{summary} Advice from {counted(advisers, 'other rater')} gives {recommended:.2f}."
