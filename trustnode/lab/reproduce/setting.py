"""The market as the papers describe theirs."""

from statistics import fmean
from typing import Any

from trustnode.lab.market import Market
from trustnode.lab.market.attackers import Attack
from trustnode.lab.market.metrics import Run
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.market.world import START


def setting(*attackers: Attack, peers: int, cycles: int, **settings: Any) -> Scenario:
    """Honest peers always serve well, cheats never do, and nobody joins late."""
    fixed = {"quality": 1, "bad_quality": 0, "newcomers": 0} | settings
    return Scenario("paper", attackers, peers=peers, cycles=cycles).changed(fixed)


class CycleMarket(Market):
    """A cycle's ratings are published together at its end, dated at its start."""

    @property
    def cycle_start(self) -> float:
        return START + self.cycle * self.conditions.cycle_seconds

    def step(self) -> None:
        self._pending: list[tuple[str, str, bool]] = []
        at = self.cycle_start
        super().step()
        for rater, subject, good in self._pending:
            self.publish(rater, subject, good, at)

    def report(self, rater: str, subject: str, good: bool, skew: float = 0.0) -> None:
        if rater != subject:
            self._pending.append((rater, subject, good))

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        self.ledger.report(rater, subject, float(good), at=at)


def figure(*runs: Run, metric: str = "success") -> float:
    """Its mean over the runs."""
    return fmean(run.metrics[metric] or 0.0 for run in runs)


def failures(run: Run) -> list[float]:
    """The share of honest peers' downloads that were bad, cycle by cycle."""
    return [1 - (success or 0.0) for success in run.series["success"]]
