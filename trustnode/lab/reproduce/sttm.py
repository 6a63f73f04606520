"""Reproduces STTM §3, with Table 1."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from random import Random
from statistics import fmean

from trustnode.lab.market import MarketPeer
from trustnode.lab.market.attackers import Attack, Colluder
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.plots import Panel
from trustnode.lab.reproduce.findings import HIGH, Comparison, Findings, listed
from trustnode.lab.reproduce.markets import CycleMarket, setting

STAYS = {"transit": 100.0, "café": 200.0, "work": 300.0, "home": 400.0}


class Mobile(CycleMarket):
    """Ratings carry a place and a rate of 300 to 400 kB/s."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario, "sttm", seed)
        for peer in self.peers:
            for place, seconds in STAYS.items():
                self.ledger.record_stay(peer.name, place, seconds)

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        (place,) = self.random.choices(list(STAYS), list(STAYS.values()))
        rate = self.random.uniform(300e3, 400e3)
        self.ledger.report(rater, subject, float(good), at=at, rate=rate, place=place)


class Acquainted(Mobile):
    """An attacker spares a customer as often as the two are together, which is a random share.

    No rating of the `unknown` share of peers can be had.
    """

    def __init__(self, scenario: Scenario, seed: int, unknown: float) -> None:
        super().__init__(scenario, seed)
        random = Random(seed)
        hidden = random.sample(self.peers, round(unknown * len(self.peers)))
        self._hidden = {peer.name for peer in hidden}
        self._together: dict[tuple[MarketPeer, MarketPeer], float] = {}
        self._customer = self.honest[0]
        for pair in combinations(self.peers, 2):
            share = random.random()
            for a, b in (pair, pair[::-1]):
                self._together[a, b] = share
                for place, seconds in STAYS.items():
                    self.ledger.record_encounter(a.name, b.name, place, share * seconds)

    def deal(self, peer: MarketPeer, offers: list[MarketPeer]) -> None:
        self._customer = peer
        super().deal(peer, offers)

    def quality(self, peer: MarketPeer) -> float:
        return 1.0 if peer.honest else self._together[self._customer, peer]

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        if subject not in self._hidden:
            super().publish(rater, subject, good, at)


def _success(
    market: Callable[[Scenario, int], Mobile], attack: Attack, quick: bool
) -> tuple[float, float]:
    """Returns the mean success over the seeds: with STTM, and with no trust."""
    peers, cycles, seeds = (15, 4, 1) if quick else (100, 30, 3)
    scenario = setting(attack, peers=peers, cycles=cycles)
    runs = [market(scenario, seed).run().metrics for seed in range(seeds)]
    return fmean(run["success"] or 0 for run in runs), fmean(run["blind"] or 0 for run in runs)


def no_history(quick: bool) -> Findings:
    """Reruns §3.2.1."""
    unknowns = [0, 0.25, 0.5, 0.75, 1]
    markets = [partial(Acquainted, unknown=unknown) for unknown in unknowns]
    curves: dict[str, tuple[float, ...]] = {}
    for share in (0.3, 0.5):
        ours, blind = zip(*(_success(m, Attack(share=share), quick) for m in markets), strict=True)
        curves |= {f"STTM, {share:.0%} attackers": ours, f"no trust, {share:.0%}": blind}
        claim = f"§3.2.1 success at {share:.0%} attackers, as more peers have no history"
        found = f"{min(ours):.1%} to {max(ours):.1%}; no trust {fmean(blind):.1%}"
        yield Comparison(claim, "stays high", found, min(ours) >= HIGH)
    yield Panel("Missing history", "share of peers with no history", "success", curves, unknowns)


def collusion(quick: bool) -> Findings:
    """Reruns §3.2.2. From 40% on, the paper claims only to beat MGT, a model that we lack."""
    shares = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    attacks = [Colluder(share=share, fakes=0) for share in shares]
    ours, blind = zip(*(_success(Mobile, attack, quick) for attack in attacks), strict=True)
    claimed = {f"{s:.0%}:": success for s, success in zip(shares, ours, strict=True) if s < 0.4}
    claim = "§3.2.2 success below 40% colluders"
    yield Comparison(claim, "stays high", listed(claimed, ".1%"), min(claimed.values()) >= HIGH)
    curves = {"STTM": ours, "no trust": blind}
    yield Panel("Collusion", "share of colluders", "success", curves, shares)


EXPERIMENTS = [no_history, collusion]
