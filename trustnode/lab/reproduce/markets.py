"""Sets up the market as the papers describe theirs."""

from collections.abc import Iterable
from statistics import fmean
from typing import Any, NamedTuple

from protocols.models.base import Model
from trustnode.lab.market import Market, MarketPeer
from trustnode.lab.market.attackers import Attack
from trustnode.lab.market.scenario import START, Scenario


def setting(*attackers: Attack, **settings: Any) -> Scenario:
    """Makes a scenario in which honest peers always serve well, cheats never, and none is late."""
    usual: dict[str, Any] = {"quality": 1, "bad_quality": 0, "newcomers": 0}
    return Scenario("paper", attackers, **usual | settings)


class Trade(NamedTuple):
    cycle: int
    customer: MarketPeer
    provider: MarketPeer
    good: bool


class CycleMarket(Market):
    """A cycle's ratings are published together at its end, dated at its start."""

    def step(self) -> None:
        self.cycle_start = START + self.cycle * self.scenario.cycle_seconds
        self._pending: list[tuple[str, str, bool]] = []
        super().step()
        for rater, subject, good in self._pending:
            self.publish(rater, subject, good, self.cycle_start)

    def report(self, rater: str, subject: str, good: bool, skew: float = 0.0) -> None:
        if rater != subject:
            self._pending.append((rater, subject, good))

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        self.ledger.report(rater, subject, float(good), at=at)


class Exchange(CycleMarket):
    """Attackers too choose by trust, and every dealing is recorded."""

    def __init__(self, scenario: Scenario, model: str | Model, seed: int = 0) -> None:
        super().__init__(scenario, model, seed)
        self.dealings: list[Trade] = []

    def play(self) -> list[Trade]:
        self.run()
        return self.dealings

    def value(self, viewer: MarketPeer, subject: MarketPeer) -> float:
        """Asks as of the cycle's start, so that what a model has worked out serves all of it."""
        at = START + self.cycle * self.scenario.cycle_seconds
        return self.ledger.value(viewer.name, subject.name, at=at)

    def provider(self, peer: MarketPeer, offers: list[MarketPeer]) -> MarketPeer | None:
        return max(offers, key=lambda offer: self.value(peer, offer))  # their order is random

    def upload(self, provider: MarketPeer, customer: MarketPeer) -> bool:
        good = self.favours(provider, customer) or super().upload(provider, customer)
        self.dealings.append(Trade(self.cycle, customer, provider, good))
        return good

    def favours(self, provider: MarketPeer, customer: MarketPeer) -> bool:
        """Tells whether `provider` always serves this customer well."""
        return False

    def rate_honestly(self, peer: MarketPeer, provider: MarketPeer, good: bool) -> None:
        self.report(peer.name, provider.name, good)


def success(dealings: Iterable[Trade]) -> float:
    return fmean(dealing.good for dealing in dealings)


def of_honest(dealings: Iterable[Trade]) -> list[Trade]:
    return [dealing for dealing in dealings if dealing.customer.honest]
