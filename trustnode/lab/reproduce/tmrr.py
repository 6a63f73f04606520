"""Reproduces TMRR §4."""

from functools import partial
from itertools import pairwise
from statistics import fmean

from protocols.models.tmrr import TMRR
from trustnode.lab.market import MarketPeer
from trustnode.lab.market.attackers import Attack
from trustnode.lab.plots import Panel
from trustnode.lab.reproduce.findings import Comparison, Findings, listed, mean_spells, rate
from trustnode.lab.reproduce.markets import Exchange, setting, success
from trustnode.ledger import Ledger


def _follow(kind: str, earlier: int, dealings: int) -> tuple[list[float], list[bool]]:
    """Returns a peer's trust after each dealing, one an interval, and which dealings were good."""
    ledger = Ledger("tmrr", alpha=0.8, gamma=0.2, interval=1)
    for _ in range(earlier):
        ledger.report("viewer", "peer", 1, at=0)
    values = [ledger.value("viewer", "peer", at=0)]
    conduct = []
    good = kind != "malicious"
    for at in range(1, dealings + 1):
        if kind == "cheating":
            good = values[-1] <= 0.7 if good else values[-1] < 0.5
        ledger.report("viewer", "peer", float(good), at=at)
        values.append(ledger.value("viewer", "peer", at=at))
        conduct.append(good)
    return values, conduct


def three_peers(quick: bool) -> Findings:
    """Reruns §4.1. Earlier good dealings give the paper's starting values of 0.5, 0.6 and 0.9."""
    dealings = 60
    honest, _ = _follow("honest", 2, dealings)
    cheat, conduct = _follow("cheating", 3, dealings)
    malicious, _ = _follow("malicious", 18, dealings)
    down, up = (length or 0 for length in mean_spells([conduct]))
    curves = {"honest": honest, "cheating": cheat, "malicious": malicious}
    drops = {name: curve[0] - curve[10] for name, curve in curves.items()}
    ours = f"{honest[0]:.2f}, then {honest[1]:.2f}, and {honest[-1]:.2f} after {dealings}"
    met = all(b > a - 0.01 for a, b in pairwise(honest)) and honest[-1] > honest[0]
    yield Comparison("§4.1 the honest peer", "rises steadily from 0.5", ours, met)
    claim = "§4.1 the cheat, between 0.5 and 0.7"
    ours = f"falls in {down:.1f} dealings, recovers in {up:.1f}"
    yield Comparison(claim, "falls faster than it recovers", ours, 0 < down < up)
    ours = f"{malicious[0]:.2f} to {malicious[10]:.2f} in 10 dealings"
    met = drops["malicious"] == max(drops.values())
    yield Comparison("§4.1 the malicious peer", "falls fastest", ours, met)
    yield Panel("Three kinds of peer", "dealing", "trust", curves, range(dealings + 1))


class Retrying(Exchange):
    """§3.1: ask about one provider, and accept it or go on to the next.

    The paper names no test. Ours is §4.1's 0.5; if all fail it, the most trusted is taken.
    """

    def provider(self, peer: MarketPeer, offers: list[MarketPeer]) -> MarketPeer | None:
        for offer in offers:
            if self.value(peer, offer) >= 0.5:
                return offer
        return super().provider(peer, offers)


def weight_of_risk(advice: str, quick: bool) -> Findings:
    """Reruns §4.2 with eq. 9. The attackers serve badly, and rate honestly."""
    peers, cycles, seeds = (15, 5, range(1)) if quick else (100, 30, range(3))
    shares = [0.1, 0.3, 0.5]
    scenarios = [setting(Attack(share=share), peers=peers, cycles=cycles) for share in shares]

    def curve(model: str | TMRR) -> list[float]:
        runs = [[Retrying(one, model, seed).play() for seed in seeds] for one in scenarios]
        return [fmean(map(success, played)) for played in runs]

    curves = {
        f"γ = {gamma}": curve(TMRR(alpha=1 - gamma, gamma=gamma, combine="mean", advice=advice))
        for gamma in (0, 0.3, 0.5)
    }
    last = {f"{name}:": values[-1] for name, values in curves.items()}
    curves["no trust"] = curve("none")
    case = "as printed" if advice == "belief" else "with our advice"
    claim = f"§4.2 success at 50% attackers, {case}"
    met = all(b > a + 0.01 for a, b in pairwise(last.values()))
    yield Comparison(claim, "rises with γ, the weight of risk", listed(last, ".1%"), met)
    if advice == "belief":
        yield rate("§4.2 success with no trust at 50% attackers", 0.5, curves["no trust"][-1])
    yield Panel(f"Weight of risk, {case}", "share of attackers", "success", curves, shares)


EXPERIMENTS = [three_peers, partial(weight_of_risk, "belief"), partial(weight_of_risk, "expected")]
