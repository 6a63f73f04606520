"""CoDyTrust §4. A cycle of the market is one time frame."""

from collections import Counter
from heapq import nsmallest
from itertools import groupby
from random import Random
from statistics import fmean

from protocols.limits import DAY, K
from protocols.models.base import Model
from protocols.models.baselines.dytrust import DyTrust
from protocols.models.codytrust import CoDyTrust
from trustnode.lab.market.attackers import Attack, Colluder, Liar
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.market.world import Peer
from trustnode.lab.reproduce.outcome import HIGH, Finding, Outcome, Panel, clears, count, rate
from trustnode.lab.reproduce.setting import CycleMarket, setting


class _Swinging(CycleMarket):
    """Attackers cheat from when their trust reaches 0.6 until it has fallen to 0.2."""

    cheating: frozenset[Peer] = frozenset()

    def quality(self, peer: Peer) -> float:
        return self.serving(peer not in self.cheating)

    def step(self) -> None:
        super().step()
        for peer in self.attackers:
            peer.score = self.value(self.honest[0], peer)
        self.cheating = frozenset(
            peer for peer in self.attackers if peer.score > (0.2 if peer in self.cheating else 0.6)
        )


def oscillation(quick: bool) -> Outcome:
    """§4.2, with Table 2's first column."""
    scenario = setting(Attack(share=0.3), peers=20 if quick else 80, cycles=60 if quick else 400)
    market = _Swinging(scenario, CoDyTrust(frame=DAY))
    logs: list[list[tuple[bool, float]]] = [[] for _ in market.attackers]
    for _ in range(scenario.cycles):
        market.step()
        for log, peer in zip(logs, market.attackers, strict=True):
            log.append((peer in market.cheating, peer.score))
    spells: dict[bool, list[int]] = {False: [], True: []}
    for log in logs:
        runs = [(cheats, len(list(run))) for cheats, run in groupby(state for state, _ in log)]
        for cheats, length in runs[1:-1]:  # the first starts at 0.5, and the last is unfinished
            spells[cheats].append(length)
    rebuild, lose = (fmean(lengths) if lengths else None for lengths in spells.values())
    curves = {f"attacker {k + 1}": [value for _, value in logs[k]] for k in range(2)}
    return Outcome(
        [
            count("§4.2 frames to rebuild trust, 0.2 to 0.6", 58, rebuild),
            count("§4.2 frames to lose it, 0.6 to 0.2", 26, lose),
            count("§4.2 ratio of the two", 2.2, rebuild / lose if rebuild and lose else None),
        ],
        [Panel("Oscillating attackers", "frame", "trust", curves)],
    )


def _detection(scenario: Scenario, model: Model) -> tuple[list[float], list[float]]:
    """After each frame: the share of attackers missed, and of honest peers accused."""
    market = CycleMarket(scenario, model)
    missed = []
    accused = []

    def alarm(peer: Peer) -> bool:
        trust = market.ledger.trust(market.honest[0].name, peer.name, at=market.now)
        verdict = trust.explanation.get("terms", {}).get("malicious")
        return trust.value < 0.5 if verdict is None else verdict == "yes"

    for _ in range(scenario.cycles):
        market.step()
        missed.append(1 - fmean(map(alarm, market.attackers)))
        accused.append(fmean(map(alarm, market.honest)))
    return missed, accused


def liars(quick: bool) -> Outcome:
    """§4.3, with Table 2's second column: 80% of the peers are malicious, and 25% also lie."""
    peers, cycles = (20, 15) if quick else (120, 100)
    scenario = setting(Liar(share=0.25), Attack(share=0.55), peers=peers, cycles=cycles)
    missed, accused = _detection(scenario, CoDyTrust(frame=DAY, epsilon=0.2, theta=0.2))
    dy_missed, dy_accused = _detection(scenario, DyTrust(frame=DAY, epsilon=0.2, theta=0.2))
    return Outcome(
        [
            clears("§4.3 liars: no attacker missed", 14, missed),
            clears("§4.3 liars: no false alarm", 1, accused),
            rate("§4.3 liars: DyTrust's misses, second half", 0.3, fmean(dy_missed[cycles // 2 :])),
            clears("§4.3 liars: no false alarm by DyTrust", 62, dy_accused),
        ],
        [
            Panel(f"Liars: {title}", "frame", "share", {"CoDyTrust": ours, "DyTrust": theirs})
            for title, ours, theirs in (
                ("attackers missed", missed, dy_missed),
                ("false alarms", accused, dy_accused),
            )
        ],
    )


def collusion(quick: bool) -> Outcome:
    """§4.4, with Table 2's third column."""
    peers, cycles = (20, 15) if quick else (80, 100)
    model = CoDyTrust(
        frame=DAY, credibility=0.5, initial_abuse=0.2, epsilon=0.05, rho1=0.1, rho2=0.5, c=40
    )
    scenario = setting(Colluder(share=0.3, fakes=0), peers=peers, cycles=cycles)
    missed, accused = _detection(scenario, model)
    curves = {"attackers missed": missed, "false alarms": accused}
    return Outcome(
        [
            clears("§4.4 collusion: no false alarm", 10, accused),
            clears("§4.4 collusion: no attacker missed", 1, missed),
        ],
        [Panel("Collusion", "frame", "share", curves)],
    )


def load(quick: bool) -> Outcome:
    """§4.5. IDs and keys are hashes, so random numbers stand for them."""
    random = Random(0)
    managers = sorted(random.getrandbits(160) for _ in range(50))
    held: Counter[int] = Counter()
    for _ in range(500 if quick else 9000):
        held.update(nsmallest(K, managers, key=random.getrandbits(160).__xor__))
    loads: list[float] = [held[manager] for manager in managers]
    jain = sum(loads) ** 2 / (len(loads) * sum(n * n for n in loads))
    ours = f"{min(loads):,} to {max(loads):,} subjects each; Jain's index {jain:.2f}"
    curves = {"subjects held": loads, "even share": [fmean(loads)] * len(loads)}
    return Outcome(
        [Finding("§4.5 load on 50 managers", "even", ours, jain >= HIGH)],
        [Panel("Load", "manager, in order of ID", "subjects", curves)],
    )


EXPERIMENTS = [oscillation, liars, collusion, load]
