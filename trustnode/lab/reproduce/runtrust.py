"""Reproduces RunTrust §6."""

from functools import partial
from itertools import pairwise
from random import Random
from statistics import fmean

import msgpack

from protocols.models.runtrust import RunTrust
from protocols.records.history import EMPTY
from trustnode.lab.market.attackers import Attack, Colluder, Liar
from trustnode.lab.market.scenario import START, Scenario
from trustnode.lab.plots import Panel
from trustnode.lab.reproduce.findings import RATE_TOLERANCE, Comparison, Findings, listed
from trustnode.lab.reproduce.markets import CycleMarket, setting
from trustnode.ledger import Ledger

GAP = 10.0  # seconds between dealings
GOOD = 50  # dealings in the oscillator's good spell
BAD = 10  # and in its bad one


def storage(quick: bool) -> Findings:
    """Reruns §6.1: 100 dealings, each of which reverses the behaviour with some probability."""
    random = Random(0)
    chances = [0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5]
    sizes: dict[str, list[float]] = {"chain": [], "whole history": [], "PeerTrust's window": []}
    for chance in chances:
        samples = []
        for _ in range(3 if quick else 50):
            history = EMPTY
            records = []
            good = True
            for step in range(100):
                good ^= random.random() < chance
                history = history.extend(float(good), START + step * GAP)
                records.append((good, START + step * GAP))
            samples.append([len(msgpack.packb(kept)) for kept in (history.chain, history, records)])
        for curve, column in zip(sizes.values(), zip(*samples, strict=True), strict=True):
            curve.append(fmean(column))
    chain, _, window = sizes.values()
    ours = f"chain {chain[0]:.0f} (steady) to {max(chain):.0f}, PeerTrust {window[0]:.0f}"
    met = max(chain) < min(window) / 2
    yield Comparison("§6.1 bytes for 100 dealings", "far fewer than PeerTrust", ours, met)
    yield Panel("Storage", "chance of a reversal", "bytes", sizes, chances)


def _oscillate(ledger: Ledger, dealings: int) -> list[float]:
    values = []
    for step in range(dealings):
        ledger.report("viewer", "peer", float(step % (GOOD + BAD) < GOOD), at=START + step * GAP)
        values.append(ledger.value("viewer", "peer", at=START + step * GAP))
    return values


def oscillator(quick: bool) -> Findings:
    """Reruns §6.2. DyTrust's frame is ten dealings."""
    dealings = 180 if quick else 1000
    curves = {
        "RunTrust": _oscillate(Ledger("runtrust", alpha=0.02), dealings),
        "PeerTrust": _oscillate(Ledger("peertrust"), dealings),
        "DyTrust": _oscillate(Ledger("dytrust", frame=10 * GAP), dealings),
        "mean": _oscillate(Ledger("mean"), dealings),
    }
    ends = range(GOOD + BAD - 1, dealings - GOOD, GOOD + BAD)  # the last dealing of each bad spell
    rise = {name: fmean(v[end + GOOD] - v[end] for end in ends) for name, v in curves.items()}
    falls = {name: [v[end - BAD] - v[end] for end in ends] for name, v in curves.items()}
    first = {name: fall[0] for name, fall in falls.items()}
    later = {name: fmean(fall[1:]) for name, fall in falls.items()}
    for claim, values, best in (
        ("rise over a good spell", rise, min),
        ("fall in the first attack", first, max),
        ("fall in later attacks", later, max),
    ):
        published = f"RunTrust's is the {'smallest' if best is min else 'largest'}"
        met = values["RunTrust"] == best(values.values())
        yield Comparison(f"§6.2 {claim}", published, listed(values, ".2f"), met)
    yield Panel("A 50:10 oscillator", "dealing", "trust", curves)


def parameters(quick: bool) -> Findings:
    """Reruns §6.3 on the relative income: no floor and no threshold for newcomers."""
    dealings = 180 if quick else 1000
    for name, variants in (
        ("α/β", {f"α = {alpha}": RunTrust(alpha=alpha) for alpha in (0.02, 0.03)}),
        ("ρ", {f"ρ = {rho}": RunTrust(alpha=0.02, rho=rho) for rho in (0.5, 0.8, 1.0)}),
    ):
        curves = {
            label: _oscillate(Ledger(model, sigma=0, theta=0), dealings)
            for label, model in variants.items()
        }
        means = {f"{label}:": fmean(curve) for label, curve in curves.items()}
        met = all(a < b for a, b in pairwise(means.values()))
        ours = listed(means, ".3f")
        yield Comparison("§6.3 mean relative income", f"rises with {name}", ours, met)
        yield Panel(f"Effect of {name}", "dealing", "relative income", curves)


class _Audited(CycleMarket):
    """Keeps a second Ledger, in which every rating tells the truth."""

    def __init__(self, scenario: Scenario, model: str) -> None:
        super().__init__(scenario, model)
        self.truthful = Ledger(model)
        self._honest_names = {peer.name for peer in self.honest}

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        super().publish(rater, subject, good, at)
        self.truthful.report(rater, subject, float(subject in self._honest_names), at=at)

    def error_rate(self) -> float:
        """Returns the share of values that the lies moved by more than the paper's 0.5%."""
        return fmean(
            abs(self.value(viewer, peer) - self.truthful.value(viewer.name, peer.name, at=self.now))
            > 0.005
            for viewer in self.honest[:10]
            for peer in self.peers
        )


def _lying(share: float, collude: bool, quick: bool) -> Scenario:
    """Mixes steady liars, wavering liars and colluders, as 2:1:1 or 2:1:0."""
    peers, cycles = (40, 10) if quick else (1000, 40)
    part = share / (4 if collude else 3)
    gangs: list[Attack] = [Liar(share=2 * part), Liar(share=part, lies=0.5)]
    gangs += [Colluder(share=part, groups=peers // 50 or 1)] if collude else []
    return setting(*gangs, peers=peers, cycles=cycles, cycle_seconds=GAP)


def false_feedback(collude: bool, quick: bool) -> Findings:
    """Reruns §6.4, figure 8(a). The runs with collusion and 20% attackers also give figure 8(b)."""
    shares = [0.2, 0.5]
    wrong: dict[str, list[float]] = {"RunTrust": [], "PeerTrust": []}
    bad: dict[str, list[float]] = {}
    for model, curve in wrong.items():
        for share in shares:
            market = _Audited(_lying(share, collude, quick), model)
            bad.setdefault(model, _failures(market))
            curve.append(market.error_rate())
    case = "with collusion" if collude else "without collusion"
    claim = f"§6.4 wrong values {case}, at 20% and 50% attackers"
    ours = "; ".join(f"{name} {low:.0%}, {high:.0%}" for name, (low, high) in wrong.items())
    met = all(ours < theirs for ours, theirs in zip(*wrong.values(), strict=True))
    yield Comparison(claim, "fewer than PeerTrust", ours, met)
    yield Panel(f"Wrong values {case}", "share of attackers", "share wrong", wrong, shares)
    if collude:
        bad["EigenTrust"] = _failures(CycleMarket(_lying(0.2, True, quick), "eigentrust"))
        yield _bad_downloads(bad)
        yield Panel("Bad downloads at 20% attackers", "cycle", "share bad", bad)


def _failures(market: CycleMarket) -> list[float]:
    """Plays, and returns the share of honest peers' downloads that were bad in each cycle."""
    return [1 - (cycle["success"] or 0.0) for cycle in market.run().cycles]


def _bad_downloads(curves: dict[str, list[float]]) -> Comparison:
    fifth = len(curves["RunTrust"]) // 5
    late = {model: fmean(curve[-fifth:]) for model, curve in curves.items()}
    early = fmean(curves["RunTrust"][:fifth])
    return Comparison(
        "§6.4 bad downloads at 20% attackers",
        "fall, to about the other models' level",
        f"RunTrust {early:.1%} in the first fifth; in the last, {listed(late, '.1%')}",
        late["RunTrust"] < early and max(late.values()) - min(late.values()) <= RATE_TOLERANCE,
    )


EXPERIMENTS = [
    *(storage, oscillator, parameters),
    *(partial(false_feedback, collude) for collude in (False, True)),
]
