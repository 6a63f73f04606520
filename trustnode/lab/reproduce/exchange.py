"""A market in which attackers too choose by trust, and every dealing is counted."""

from collections.abc import Iterable
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

from protocols.models.base import Model
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.market.world import Peer
from trustnode.lab.reproduce.setting import CycleMarket


class Dealing(NamedTuple):
    cycle: int
    customer: Peer
    provider: Peer
    good: bool


class Exchange(CycleMarket):
    """A paper's own rules override `offers`, `provider` and `serves_well`."""

    def __init__(self, scenario: Scenario, model: str | Model, seed: int = 0) -> None:
        super().__init__(scenario, model, seed)
        self.dealings: list[Dealing] = []

    def play(self) -> list[Dealing]:
        while self.cycle < self.conditions.cycles:
            self.step()
        return self.dealings

    def value(self, viewer: Peer, subject: Peer) -> float:
        """As of the cycle's start, so that what a model has worked out serves the whole cycle."""
        return self.ledger.value(viewer.name, subject.name, at=self.cycle_start)

    def deal(self, peer: Peer, offers: list[Peer]) -> None:
        attack = self.attacks.get(peer)
        if attack:
            attack.act(self, peer)
        provider = self.provider(peer, offers)
        if provider is None:
            return
        good = self.serves_well(provider, peer)
        provider.uploads += 1
        self.dealings.append(Dealing(self.cycle, peer, provider, good))
        said = attack.opinion(self, peer, provider, good) if attack else good
        self.report(peer.name, provider.name, said)

    def provider(self, peer: Peer, offers: list[Peer]) -> Peer | None:
        """Who serves `peer`, if anyone does. Offers come in random order, which breaks ties."""
        return max(offers, key=lambda offer: self.value(peer, offer))

    def serves_well(self, provider: Peer, customer: Peer) -> bool:
        return self.random.random() < self.quality(provider)


def success(dealings: Iterable[Dealing]) -> float:
    return fmean(dealing.good for dealing in dealings)


def of_honest(dealings: Iterable[Dealing]) -> list[Dealing]:
    return [dealing for dealing in dealings if dealing.customer.honest]


def failed_by_cycle(dealings: Iterable[Dealing]) -> list[float]:
    return [1 - success(cycle) for _, cycle in groupby(dealings, lambda dealing: dealing.cycle)]
