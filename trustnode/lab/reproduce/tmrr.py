"""TMRR §4."""

from functools import partial
from itertools import groupby, pairwise
from statistics import fmean
from typing import Literal

from protocols.models.tmrr import TMRR
from trustnode.lab.market.attackers import Attack
from trustnode.lab.market.world import Peer
from trustnode.lab.reproduce.exchange import Exchange, success
from trustnode.lab.reproduce.outcome import Finding, Outcome, Panel, listed, rate
from trustnode.lab.reproduce.setting import setting
from trustnode.ledger import Ledger

_Kind = Literal["honest", "cheating", "malicious"]


def _follow(kind: _Kind, earlier: int, dealings: int) -> tuple[list[float], list[bool]]:
    """A peer's trust after each dealing, one an interval, and which dealings were good."""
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


def three_peers(quick: bool) -> Outcome:
    """§4.1. Earlier good dealings give the paper's starting values of 0.5, 0.6 and 0.9."""
    dealings = 60
    honest, _ = _follow("honest", 2, dealings)
    cheat, conduct = _follow("cheating", 3, dealings)
    malicious, _ = _follow("malicious", 18, dealings)
    spells = [(good, len(list(run))) for good, run in groupby(conduct)][1:-1]
    up, down = (fmean([n for good, n in spells if good == kind] or [0]) for kind in (True, False))
    curves = {"honest": honest, "cheating": cheat, "malicious": malicious}
    drops = {name: curve[0] - curve[10] for name, curve in curves.items()}
    return Outcome(
        [
            Finding(
                "§4.1 the honest peer",
                "rises steadily from 0.5",
                f"{honest[0]:.2f}, then {honest[1]:.2f}, and {honest[-1]:.2f} after {dealings}",
                all(b > a - 0.01 for a, b in pairwise(honest)) and honest[-1] > honest[0],
            ),
            Finding(
                "§4.1 the cheat, between 0.5 and 0.7",
                "falls faster than it recovers",
                f"falls in {down:.1f} dealings, recovers in {up:.1f}",
                0 < down < up,
            ),
            Finding(
                "§4.1 the malicious peer",
                "falls fastest",
                f"{malicious[0]:.2f} to {malicious[10]:.2f} in 10 dealings",
                drops["malicious"] == max(drops.values()),
            ),
        ],
        [Panel("Three kinds of peer", "dealing", "trust", curves, range(dealings + 1))],
    )


class Retrying(Exchange):
    """§3.1: ask about one provider, and accept it or go on to the next.

    The paper names no test. Ours is §4.1's 0.5; if all fail it, the most trusted is taken.
    """

    def provider(self, peer: Peer, offers: list[Peer]) -> Peer | None:
        for offer in offers:
            if self.value(peer, offer) >= 0.5:
                return offer
        return super().provider(peer, offers)


def weight_of_risk(advice: str, quick: bool) -> Outcome:
    """§4.2, with eq. 9. The attackers serve badly, and rate honestly."""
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
    findings = [
        Finding(
            f"§4.2 success at 50% attackers, {case}",
            "rises with γ, the weight of risk",
            listed(last, ".1%"),
            all(b > a + 0.01 for a, b in pairwise(last.values())),
        )
    ]
    if advice == "belief":
        blind = curves["no trust"][-1]
        findings.append(rate("§4.2 success with no trust at 50% attackers", 0.5, blind))
    panel = Panel(f"Weight of risk, {case}", "share of attackers", "success", curves, shares)
    return Outcome(findings, [panel])


EXPERIMENTS = [three_peers, partial(weight_of_risk, "belief"), partial(weight_of_risk, "expected")]
