"""STTM §3, with Table 1."""

from itertools import combinations
from random import Random
from statistics import fmean

from trustnode.lab.market.attackers import Attack, Colluder
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.market.world import Peer
from trustnode.lab.reproduce.outcome import HIGH, Finding, Outcome, Panel, listed
from trustnode.lab.reproduce.setting import CycleMarket, figure, setting

STAYS = {"transit": 100.0, "café": 200.0, "work": 300.0, "home": 400.0}


class _Mobile(CycleMarket):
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


class _Acquainted(_Mobile):
    """Each pair spends a random share of its time together, and an attacker spares a customer
    with that probability. No rating of the `unknown` share of peers can be had."""

    def __init__(self, scenario: Scenario, seed: int, unknown: float) -> None:
        super().__init__(scenario, seed)
        random = Random(seed)
        hidden = random.sample(self.peers, round(unknown * len(self.peers)))
        self._hidden = {peer.name for peer in hidden}
        self._together: dict[tuple[Peer, Peer], float] = {}
        self._customer = self.honest[0]
        for pair in combinations(self.peers, 2):
            share = random.random()
            for a, b in (pair, pair[::-1]):
                self._together[a, b] = share
                for place, seconds in STAYS.items():
                    self.ledger.record_encounter(a.name, b.name, place, share * seconds)

    def deal(self, peer: Peer, offers: list[Peer]) -> None:
        self._customer = peer
        super().deal(peer, offers)

    def quality(self, peer: Peer) -> float:
        return 1.0 if peer.honest else self._together[self._customer, peer]

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        if subject not in self._hidden:
            super().publish(rater, subject, good, at)


def _sizes(quick: bool) -> tuple[int, int, range]:
    return (15, 4, range(1)) if quick else (100, 30, range(3))


def no_history(quick: bool) -> Outcome:
    """§3.2.1."""
    peers, cycles, seeds = _sizes(quick)
    unknowns = [0, 0.25, 0.5, 0.75, 1]
    findings = []
    curves: dict[str, list[float]] = {}
    for share in (0.3, 0.5):
        scenario = setting(Attack(share=share), peers=peers, cycles=cycles)
        runs = [[_Acquainted(scenario, seed, part).run() for seed in seeds] for part in unknowns]
        ours = [figure(*played) for played in runs]
        blind = [figure(*played, metric="blind") for played in runs]
        curves |= {f"STTM, {share:.0%} attackers": ours, f"no trust, {share:.0%}": blind}
        findings.append(
            Finding(
                f"§3.2.1 success at {share:.0%} attackers, as more peers have no history",
                "stays high",
                f"{min(ours):.1%} to {max(ours):.1%}; no trust {fmean(blind):.1%}",
                min(ours) >= HIGH,
            )
        )
    x_label = "share of peers with no history"
    return Outcome(findings, [Panel("Missing history", x_label, "success", curves, unknowns)])


def collusion(quick: bool) -> Outcome:
    """§3.2.2. From 40% on, the paper claims only to beat MGT, a model that we lack."""
    peers, cycles, seeds = _sizes(quick)
    shares = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    scenarios = [setting(Colluder(share=s, fakes=0), peers=peers, cycles=cycles) for s in shares]
    runs = [[_Mobile(scenario, seed).run() for seed in seeds] for scenario in scenarios]
    ours = [figure(*played) for played in runs]
    blind = [figure(*played, metric="blind") for played in runs]
    claimed = {f"{s:.0%}:": success for s, success in zip(shares, ours, strict=True) if s < 0.4}
    finding = Finding(
        "§3.2.2 success below 40% colluders",
        "stays high",
        listed(claimed, ".1%"),
        min(claimed.values()) >= HIGH,
    )
    curves = {"STTM": ours, "no trust": blind}
    return Outcome([finding], [Panel("Collusion", "share of colluders", "success", curves, shares)])


EXPERIMENTS = [no_history, collusion]
