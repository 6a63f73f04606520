"""RunTrust derives trust from run-length behaviour chains (Journal of Software 20(6), 2009)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import fsum, inf
from typing import NamedTuple

from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.evidence import in_order, tally
from protocols.models.horizon import earliest, horizon_parameter, recent
from protocols.records.chain import Chain, Run, aggregate
from protocols.records.history import History
from protocols.records.history_set import HistorySet
from protocols.records.ratings import Rating

GAMMA_STEPS = 5  # windows of recent dealings over which γ adapts; 0.1 reaches 1 in two bad ones
_REMEMBERED_SCORES = 100_000


class RankedChain(NamedTuple):
    """It sorts by Algorithm 1's keys. Content breaks ties before the rater's name does."""

    relative: float
    absolute: float
    speed: float
    chain: Chain
    rater: str


class FilteredChains(NamedTuple):
    kept: list[RankedChain]
    too_fast: list[RankedChain]
    lowest: list[RankedChain]
    highest: list[RankedChain]


@dataclass(frozen=True)
class RunTrust(Model):
    """Run-length chains of good and bad dealings; punishes oscillation hard."""

    alpha: float = parameter(0.03, "α, income of a good dealing", low=1e-9, high=1e9)
    beta: float = parameter(0.07, "β, loss of a bad dealing", high=1e9)
    rho: float = parameter(0.8, "ρ, discount of each older period", high=1)
    gamma: float = parameter(0.1, "γ, starting share of raters that the filter drops", high=1)
    theta: int = parameter(10, "θ, a subject keeps σ until it has more ratings than this")
    upsilon: float = parameter(0.1, "υ, fastest accepted accumulation, per second")
    mu: float = parameter(0.5, "µ, weight of the viewer's own chain", high=1)
    sigma: float = parameter(0.1, "σ, a newcomer's trust and the floor", high=1)
    epsilon: float = parameter(0.1, "ε, the least that γ adapts to", high=1)
    window: int = parameter(10, "N, the viewer's dealings per adjustment of γ", low=1, high=50)
    penalty: str = parameter(
        "linear",
        "for f reversals: 1/(f+1), 1/(f+1)² or 2^−(f+1)",
        choices=("linear", "square", "exponential"),
    )
    # Not "both" by default: a flood of praise from anyone would disqualify an honest subject.
    speed_guard: str = parameter(
        "raters",
        "whose chain υ limits: each rater's (Algorithm 1), the subject's (§4.3), or both",
        choices=("raters", "subject", "both"),
    )
    horizon: float = horizon_parameter()  # the stated period of Definitions 8 and 9

    async def evaluate(self, view: View, subject: str) -> Verdict:
        """Runs GlobalTrust (Algorithm 3, eq. 7–9)."""
        about = recent(await view.about(subject), earliest(view.now, self.horizon))
        _, ratings = tally(about)  # recent ones, or a cheat's lapsed record would get it past θ
        own = about.get(view.viewer)
        gamma = view.me.own.derive(self, lambda: self.filter_share(view.me.dealings()))
        ranked = about.derive(self, lambda: in_order(about.derive_each(self, self._feedback)))
        others = [item for item in ranked if item.rater != view.viewer] if own else ranked
        filtered = self.feedback_filter(others, gamma)
        merged, merged_trust, merged_ratings = about.derive(
            (self, own and view.viewer, len(filtered.kept)), lambda: self._merge(filtered.kept)
        )
        direct = self.relative_income(own.chain) if own else None
        indirect = merged_trust if filtered.kept else None
        speed = None
        if self.speed_guard != "raters":
            speed = about.derive(
                (self, own and view.viewer), lambda: self._subject_speed(about, filtered)
            )
        disqualified = speed is not None and speed > self.upsilon
        if ratings <= self.theta or disqualified:
            value = self.sigma
        elif direct is not None and indirect is not None:
            value = max(self.mu * direct + (1 - self.mu) * indirect, self.sigma)
        else:
            value = max(direct or indirect or 0.0, self.sigma)
        evidence = merged_ratings + (own.ratings if own else 0)
        if not view.explain:
            return Verdict(value, evidence)
        shown = merged if filtered.kept or not own else own.chain
        summary = self._summary(ratings, direct, indirect, len(filtered.kept), value)
        if disqualified:
            summary = (
                f"Its ratings came too fast: {speed:.2f} a second, over υ = {self.upsilon:g}. "
                f"It is disqualified, and keeps a newcomer's σ = {self.sigma:g}."
            )
        explanation: Explanation = {
            "summary": summary,
            "terms": {
                "direct": direct,
                "indirect": indirect,
                "absolute_income": self.absolute_income(shown),
                "reversals": shown.reversals,
                "gamma": gamma,
                "ratings": ratings,
                "speed": speed,
            },
            "chain": [run._asdict() for run in shown.runs],
            "left_out": self._left_out(filtered, gamma),
        }
        return Verdict(value, evidence, explanation)

    def absolute_income(self, chain: Chain) -> float:
        """Computes eq. 1 and 3. The folded totals count as one period before the others."""
        income = self.alpha * chain.folded_good - self.beta * chain.folded_bad
        for period in chain.periods():
            income = self.rho * income + self.alpha * period.good - self.beta * period.bad
        swings = chain.reversals + 1
        if self.penalty == "exponential":
            return income * 0.5**swings
        return income / (swings if self.penalty == "linear" else swings * swings)

    def relative_income(self, chain: Chain) -> float:
        """Computes eq. 5."""
        income = self.absolute_income(chain)
        good = chain.folded_good + sum(run.length for run in chain.runs if run.good)
        return min(income / (self.alpha * good), 1.0) if income > 0 and good else 0.0

    def speed(self, chain: Chain, end: float) -> float:
        """Averages eq. 2 over the periods. Each lasts until the next, and at least a second."""
        periods = list(chain.periods())
        ends = [period.good_start for period in periods[1:]] + [end]
        return fsum(
            (self.alpha * period.good + self.beta * period.bad) / max(stop - period.good_start, 1.0)
            for period, stop in zip(periods, ends, strict=True)
        ) / len(periods)

    def filter_share(self, dealings: Sequence[Rating]) -> float:
        """Applies eq. 13 to each of the last GAMMA_STEPS windows of the viewer's dealings."""
        gamma = self.gamma
        recent = dealings[-GAMMA_STEPS * self.window :]
        for stop in reversed(range(len(recent), 0, -self.window)):
            batch = recent[max(stop - self.window, 0) : stop]
            chains: dict[str, Chain] = {}
            for rating in batch:
                chains[rating.subject] = chains.get(rating.subject, Chain()).extend(rating.good, 0)
            income = fsum(self.absolute_income(chain) for chain in chains.values())
            gamma = min(max(gamma * (1 - income / (len(batch) * self.alpha)), self.epsilon), 1.0)
        return gamma

    def feedback_filter(self, ranked: list[RankedChain], gamma: float) -> FilteredChains:
        """Runs Algorithm 1 on chains in rising order. Trimming always leaves the middle chain."""
        upsilon = inf if self.speed_guard == "subject" else self.upsilon
        steady = [item for item in ranked if item.speed <= upsilon]
        n = len(steady)
        too_fast = [item for item in ranked if item.speed > upsilon] if n < len(ranked) else []
        cut = max(min(int(n * gamma / 2 + 1e-9), (n - 1) // 2), 0)
        return FilteredChains(steady[cut : n - cut], too_fast, steady[:cut], steady[n - cut :])

    @cached_property
    def _scores(self) -> dict[tuple[Chain, float], tuple[float, float, float]]:
        return {}

    def _feedback(self, rater: str, history: History) -> RankedChain:
        chain = history.chain
        key = chain, history.last
        if not chain.reversals:  # most chains are one run, whose score does not depend on its date
            good, length, start = chain.runs[0]
            key = Chain((Run(good, length, 0.0),)), history.last - start
        scores = self._scores.get(key)
        if scores is None:
            if len(self._scores) >= _REMEMBERED_SCORES:
                self._scores.clear()
            scores = self._scores[key] = (
                self.relative_income(chain),
                self.absolute_income(chain),
                self.speed(chain, history.last),
            )
        return RankedChain(*scores, chain, rater)

    def _subject_speed(self, about: HistorySet, filtered: FilteredChains) -> float | None:
        """Applies §4.3 to the others' merged chain: untrimmed, or a high γ would hide a flood."""
        steady = [*filtered.lowest, *filtered.kept, *filtered.highest]
        if not steady:
            return None
        end = max([about[item.rater].last for item in steady])
        return self.speed(aggregate([item.chain for item in steady]), end)

    def _merge(self, kept: list[RankedChain]) -> tuple[Chain, float, int]:
        merged = aggregate([item.chain for item in kept])
        ratings = merged.folded_good + merged.folded_bad + sum(run.length for run in merged.runs)
        return merged, self.relative_income(merged), ratings

    def _left_out(self, filtered: FilteredChains, gamma: float) -> list[dict[str, object]]:
        share = f"{gamma / 2:.0%} of chains (γ = {gamma:.2f})"
        reasons = [
            (item, f"rated too fast: {item.speed:.2f} a second, over υ = {self.upsilon:g}")
            for item in filtered.too_fast
        ]
        reasons += [(item, f"among the lowest {share}") for item in filtered.lowest]
        reasons += [(item, f"among the highest {share}") for item in filtered.highest]
        return [{"rater": item.rater, "reason": reason} for item, reason in reasons]

    def _summary(
        self, ratings: int, direct: float | None, indirect: float | None, kept: int, value: float
    ) -> str:
        if ratings <= self.theta:
            when = " within the horizon" if self.horizon else ""
            return (
                f"{ratings} of the more than θ = {self.theta} ratings that a subject needs{when}, "
                f"so it keeps a newcomer's σ = {self.sigma:g}."
            )
        parts = []
        if direct is not None:
            parts.append(f"Your own chain gives {direct:.2f}.")
        if indirect is not None:
            chains = (
                "The one other rater's chain" if kept == 1 else f"The merged chain of {kept} raters"
            )
            parts.append(f"{chains} gives {indirect:.2f}.")
        if not parts:
            parts.append("The filter dropped every chain.")
        if value == self.sigma:
            parts.append(f"The value rests on the floor, σ = {self.sigma:g}.")
        return " ".join(parts)
