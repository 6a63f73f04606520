"""Reproduces CoDyTrust §4. A cycle of the market is one time frame."""

from collections import Counter
from dataclasses import replace
from heapq import nsmallest
from random import Random
from statistics import fmean

from protocols.limits import DAY, K
from protocols.models.baselines.dytrust import DyTrust
from protocols.models.codytrust import CoDyTrust
from trustnode.lab.market import MarketPeer
from trustnode.lab.market.attackers import Attack, Colluder, Liar
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.metrics import jain_index
from trustnode.lab.plots import Panel
from trustnode.lab.reproduce.findings import (
    HIGH,
    Comparison,
    Findings,
    clears,
    count,
    mean_spells,
    rate,
)
from trustnode.lab.reproduce.markets import Exchange, setting

DISTRUSTED = 0.5  # the paper gives no threshold
REQUESTS = 5  # this and the next two are our choices: see `Varying`
SWING = 0.2
NOISE = 0.02

LIARS_MODEL = CoDyTrust(frame=DAY, epsilon=0.2, theta=0.2)  # Table 2's second column
COLLUSION_MODEL = CoDyTrust(  # and its third
    frame=DAY,
    credibility=0.5,
    initial_quality=0,
    initial_abuse=0.2,
    epsilon=0.05,
    rho1=0.1,
    rho2=0.5,
    c=40,
)

_Errors = dict[str, tuple[list[float], list[float]]]  # the result of `detection`, by case


class Refusing(Exchange):
    """§3.1: every peer asks the most trusted holder. An honest one refuses a peer it distrusts."""

    def provider(self, peer: MarketPeer, offers: list[MarketPeer]) -> MarketPeer | None:
        holder = super().provider(peer, offers)
        if holder and holder.honest and self.value(holder, peer) < DISTRUSTED:
            return None
        return holder

    def detection(self) -> tuple[list[float], list[float]]:
        """Plays, and returns each frame's share of attackers missed and of honest peers accused."""
        missed, accused = [], []
        for _ in range(self.scenario.cycles):
            self.step()
            missed.append(1 - fmean(map(self._is_accused, self.attackers)))
            accused.append(fmean(map(self._is_accused, self.honest)))
        return missed, accused

    def correlated(self) -> float:
        """Returns the share of all raters' scores that Pearson's coefficient judged."""
        scores = {(one.cycle, one.customer, one.provider) for one in self.dealings}
        shares = {}
        for peer in self.peers:
            trust = self.ledger.trust(self.honest[0].name, peer.name, at=self.now)
            shares[peer] = float(trust.explanation["terms"]["correlated"] or 0)
        return fmean(shares[provider] for _, _, provider in scores)

    def _is_accused(self, peer: MarketPeer) -> bool:
        trust = self.ledger.trust(self.honest[0].name, peer.name, at=self.now)
        verdict = trust.explanation.get("terms", {}).get("malicious")  # DyTrust gives none
        return trust.value < DISTRUSTED if verdict is None else verdict == "yes"


class Varying(Refusing):
    """Pearson's coefficient needs scores that vary, from raters that come back.

    So each peer makes REQUESTS a frame, and a provider's service falls up to SWING short of wholly
    good or wholly bad, anew in each frame. A rater misjudges that by up to NOISE.
    """

    def step(self) -> None:
        self._shortfall = {peer.name: self.random.uniform(0, SWING) for peer in self.peers}
        super().step()

    def deal(self, peer: MarketPeer, offers: list[MarketPeer]) -> None:
        super().deal(peer, offers)
        for _ in range(REQUESTS - 1):
            super().deal(peer, self.offers(peer))

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        shortfall = abs(self._shortfall[subject] + self.random.uniform(-NOISE, NOISE))
        self.ledger.report(rater, subject, 1 - shortfall if good else shortfall, at=at)


class _Oscillating(Refusing):
    """Attackers cheat from when their trust reaches 0.6 until it has fallen to 0.2."""

    def __init__(self, scenario: Scenario, attackers_ask_anyone: bool) -> None:
        """`attackers_ask_anyone` is our choice, which leaves a distrusted peer some customers."""
        super().__init__(scenario, CoDyTrust(frame=DAY, lone="discarded"))
        self._ask_anyone = attackers_ask_anyone
        self.cheated = {peer: [False] for peer in self.attackers}  # in each frame
        self.course: list[float] = []  # the first attacker's trust

    def provider(self, peer: MarketPeer, offers: list[MarketPeer]) -> MarketPeer | None:
        return offers[0] if self._ask_anyone and not peer.honest else super().provider(peer, offers)

    def quality(self, peer: MarketPeer) -> float:
        return self.serving(peer.honest or not self.cheated[peer][-1])

    def step(self) -> None:
        super().step()
        for peer, cheated in self.cheated.items():
            peer.score = self.value(self.honest[0], peer)
            cheated.append(peer.score > (0.2 if cheated[-1] else 0.6))
        self.course.append(self.attackers[0].score)


def oscillation(quick: bool) -> Findings:
    """Reruns §4.2, with Table 2's first column."""
    scenario = setting(Attack(share=0.3), peers=20 if quick else 80, cycles=60 if quick else 400)
    curves = {}
    for case in ("as printed", "with customers"):
        market = _Oscillating(scenario, attackers_ask_anyone=case == "with customers")
        market.run()
        curves[case] = market.course
        rebuild, lose = mean_spells([cheated[1:] for cheated in market.cheated.values()])
        yield count(f"§4.2 {case}: frames to rebuild trust, 0.2 to 0.6", 58, rebuild)
        yield count(f"§4.2 {case}: frames to lose it", 26, lose)
    yield Panel("An oscillating attacker", "frame", "trust", curves)


def liars(quick: bool) -> Findings:
    """Reruns §4.3: 80% of the peers are malicious, and 25% also lie."""
    peers, cycles = (20, 8) if quick else (120, 100)
    scenario = setting(Liar(share=0.25), Attack(share=0.55), peers=peers, cycles=cycles)
    missed, accused = Refusing(scenario, DyTrust(frame=DAY, epsilon=0.2, theta=0.2)).detection()
    rival = {"DyTrust": (missed, accused)}
    yield from _detection("§4.3 liars", scenario, LIARS_MODEL, (14, 1), rival)
    yield rate("§4.3 liars: DyTrust's misses, second half", 0.3, fmean(missed[cycles // 2 :]))
    yield clears("§4.3 liars: no false alarm by DyTrust", 62, accused)


def collusion(quick: bool) -> Findings:
    """Reruns §4.4."""
    peers, cycles = (20, 8) if quick else (80, 100)
    scenario = setting(Colluder(share=0.3, fakes=0), peers=peers, cycles=cycles)
    return _detection("§4.4 collusion", scenario, COLLUSION_MODEL, (1, 10), {})


def _detection(
    title: str, scenario: Scenario, model: CoDyTrust, published: tuple[int, int], rivals: _Errors
) -> Findings:
    """Runs three readings. `published` has the frames from which misses, and false alarms, end."""
    no_miss, no_alarm = published
    printed = replace(model, lone="discarded")
    curves = {}
    for case, market in (
        ("as printed", Refusing(scenario, printed)),
        ("lone raters kept", Refusing(scenario, model)),
        ("varying scores", Varying(scenario, printed)),
    ):
        missed, accused = curves[case] = market.detection()
        alarms = clears(f"{title}, {case}: no false alarm", no_alarm, accused)
        yield alarms.remarking(f"Pearson judged {market.correlated():.0%} of the scores")
        yield clears(f"{title}, {case}: no attacker missed", no_miss, missed)
    for place, error in enumerate(("attackers missed", "false alarms")):
        errors = {case: both[place] for case, both in (curves | rivals).items()}
        yield Panel(f"{title}: {error}", "frame", "share", errors)


def load(quick: bool) -> Findings:
    """Reruns §4.5. IDs and keys are hashes, so random numbers stand for them."""
    random = Random(0)
    managers = sorted(random.getrandbits(160) for _ in range(50))
    held = Counter[int]()
    for _ in range(500 if quick else 9000):
        held.update(nsmallest(K, managers, key=random.getrandbits(160).__xor__))
    loads: list[float] = [held[manager] for manager in managers]
    jain = jain_index(loads) or 0
    ours = f"{min(loads):,} to {max(loads):,} subjects each; Jain's index {jain:.2f}"
    yield Comparison("§4.5 load on 50 managers", "even", ours, jain >= HIGH)
    curves = {"subjects held": loads, "even share": [fmean(loads)] * len(loads)}
    yield Panel("Load", "manager, in order of ID", "subjects", curves)


EXPERIMENTS = [oscillation, liars, collusion, load]
