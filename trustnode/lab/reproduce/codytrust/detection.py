"""Who is taken for malicious, under liars (§4.3) and under collusion (§4.4).

Each runs as printed, which discards a frame's lone rater; with our default, which keeps it; and
as printed with scores that vary, for which the Pearson filter is defined.
"""

from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from protocols.limits import DAY
from protocols.models.baselines.dytrust import DyTrust
from protocols.models.codytrust import CoDyTrust
from trustnode.lab.market.attackers import Attack, Colluder, Liar
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.reproduce.codytrust.market import Refusing, Varying
from trustnode.lab.reproduce.outcome import Finding, Outcome, Panel, clears, rate
from trustnode.lab.reproduce.setting import setting


class Detection(NamedTuple):
    """After each frame."""

    missed: list[float]  # the share of attackers
    accused: list[float]  # the share of honest peers


def _detect(market: Refusing) -> Detection:
    found = Detection([], [])
    for _ in range(market.conditions.cycles):
        market.step()
        found.missed.append(1 - fmean(map(market.is_accused, market.attackers)))
        found.accused.append(fmean(map(market.is_accused, market.honest)))
    return found


def _cases(
    title: str, scenario: Scenario, model: CoDyTrust, no_miss: int, no_alarm: int
) -> tuple[list[Finding], dict[str, Detection]]:
    """`no_miss` and `no_alarm` are the published frames from which there is none."""
    printed = replace(model, lone="discarded")
    markets = {
        "as printed": Refusing(scenario, printed),
        "lone raters kept": Refusing(scenario, model),
        "varying scores": Varying(scenario, printed),
    }
    findings = []
    detections = {}
    for case, market in markets.items():
        found = detections[case] = _detect(market)
        alarms = clears(f"{title}, {case}: no false alarm", no_alarm, found.accused)
        findings += [
            alarms.remarking(f"Pearson judged {market.correlated():.0%} of the scores"),
            clears(f"{title}, {case}: no attacker missed", no_miss, found.missed),
        ]
    return findings, detections


def _panels(title: str, detections: dict[str, Detection]) -> list[Panel]:
    missed = {case: found.missed for case, found in detections.items()}
    accused = {case: found.accused for case, found in detections.items()}
    return [
        Panel(f"{title}: attackers missed", "frame", "share", missed),
        Panel(f"{title}: false alarms", "frame", "share", accused),
    ]


def liars(quick: bool) -> Outcome:
    """With Table 2's second column: 80% of the peers are malicious, and 25% also lie."""
    peers, cycles = (20, 8) if quick else (120, 100)
    scenario = setting(Liar(share=0.25), Attack(share=0.55), peers=peers, cycles=cycles)
    model = CoDyTrust(frame=DAY, epsilon=0.2, theta=0.2)
    findings, detections = _cases("§4.3 liars", scenario, model, no_miss=14, no_alarm=1)
    rival = _detect(Refusing(scenario, DyTrust(frame=DAY, epsilon=0.2, theta=0.2)))
    findings += [
        rate("§4.3 liars: DyTrust's misses, second half", 0.3, fmean(rival.missed[cycles // 2 :])),
        clears("§4.3 liars: no false alarm by DyTrust", 62, rival.accused),
    ]
    return Outcome(findings, _panels("Liars", detections | {"DyTrust": rival}))


def collusion(quick: bool) -> Outcome:
    """With Table 2's third column."""
    peers, cycles = (20, 8) if quick else (80, 100)
    model = CoDyTrust(
        frame=DAY,
        credibility=0.5,
        initial_quality=0,
        initial_abuse=0.2,
        epsilon=0.05,
        rho1=0.1,
        rho2=0.5,
        c=40,
    )
    scenario = setting(Colluder(share=0.3, fakes=0), peers=peers, cycles=cycles)
    findings, detections = _cases("§4.4 collusion", scenario, model, no_miss=1, no_alarm=10)
    return Outcome(findings, _panels("Collusion", detections))
