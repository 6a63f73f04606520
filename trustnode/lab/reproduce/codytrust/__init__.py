"""CoDyTrust §4."""

from collections import Counter
from heapq import nsmallest
from itertools import groupby
from random import Random
from statistics import fmean

from protocols.limits import DAY, K
from protocols.models.codytrust import CoDyTrust
from trustnode.lab.market.attackers import Attack
from trustnode.lab.market.world import Peer
from trustnode.lab.reproduce.codytrust.detection import collusion, liars
from trustnode.lab.reproduce.codytrust.market import Refusing
from trustnode.lab.reproduce.outcome import HIGH, Finding, Outcome, Panel, count
from trustnode.lab.reproduce.setting import setting


class _Swinging(Refusing):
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


class _SwingingWithCustom(_Swinging):
    """Our choice: attackers download from anyone, so that a distrusted peer has some customers."""

    def provider(self, peer: Peer, offers: list[Peer]) -> Peer | None:
        return super().provider(peer, offers) if peer.honest else offers[0]


def _swings(kind: type[_Swinging], quick: bool) -> tuple[float | None, float | None, list[float]]:
    """The mean frames to rebuild trust and to lose it, and the course of one attacker's."""
    scenario = setting(Attack(share=0.3), peers=20 if quick else 80, cycles=60 if quick else 400)
    market = kind(scenario, CoDyTrust(frame=DAY, lone="discarded"))
    logs: list[list[bool]] = [[] for _ in market.attackers]
    course = []
    for _ in range(scenario.cycles):
        market.step()
        course.append(market.attackers[0].score)
        for log, peer in zip(logs, market.attackers, strict=True):
            log.append(peer in market.cheating)
    spells: dict[bool, list[int]] = {False: [], True: []}
    for log in logs:
        runs = [(cheats, len(list(run))) for cheats, run in groupby(log)]
        for cheats, length in runs[1:-1]:  # the first starts at 0.5, and the last is unfinished
            spells[cheats].append(length)
    rebuild, lose = (fmean(lengths) if lengths else None for lengths in spells.values())
    return rebuild, lose, course


def oscillation(quick: bool) -> Outcome:
    """§4.2, with Table 2's first column."""
    findings = []
    curves = {}
    for case, kind in (("as printed", _Swinging), ("with customers", _SwingingWithCustom)):
        rebuild, lose, curves[case] = _swings(kind, quick)
        findings.append(count(f"§4.2 {case}: frames to rebuild trust, 0.2 to 0.6", 58, rebuild))
        findings.append(count(f"§4.2 {case}: frames to lose it", 26, lose))
    return Outcome(findings, [Panel("An oscillating attacker", "frame", "trust", curves)])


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
