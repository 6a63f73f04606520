"""How many downloads succeed: experiments 2, 4, 6 and 7."""

from trustnode.lab.market.attackers import Attack, Colluder, Strategic
from trustnode.lab.reproduce.exchange import Dealing, failed_by_cycle, of_honest, success
from trustnode.lab.reproduce.fctrust.network import FileSharing
from trustnode.lab.reproduce.outcome import (
    RATE_TOLERANCE,
    Outcome,
    Panel,
    count,
    rate,
    settles,
)
from trustnode.lab.reproduce.setting import setting

FCTRUST = "FCTrust"
PRE_TRUSTED = "EigenTrust"  # with a tenth of the peers pre-trusted, as in the paper
UNSEEDED = "EigenTrust, none pre-trusted"
BLIND = "no trust"

_MODELS = {FCTRUST: "fctrust", PRE_TRUSTED: "eigentrust", UNSEEDED: "eigentrust", BLIND: "none"}

ATTACKS: dict[str, tuple[Attack, dict[str, float]]] = {  # with the published success at 50%
    "simple": (Attack(), {FCTRUST: 0.75, PRE_TRUSTED: 0.5, UNSEEDED: 0.5, BLIND: 0.2}),
    "collusion": (Colluder(fakes=0), {FCTRUST: 0.85, PRE_TRUSTED: 0.35, UNSEEDED: 0.35}),
    "strategic": (Strategic(threshold=0.6, good_above=0.2, good_below=0.6), {FCTRUST: 0.78}),
}


def sizes(quick: bool) -> dict[str, int]:
    return {"peers": 30, "cycles": 6} if quick else {"peers": 1000, "cycles": 100}


def _play(attack: Attack, model: str, quick: bool) -> list[Dealing]:
    scenario = setting(attack, **sizes(quick))
    pre_trusted = scenario.peers // 10 if model == PRE_TRUSTED else 0
    return FileSharing(scenario, _MODELS[model], pre_trusted).play()


def successes(kind: str, quick: bool) -> Outcome:
    """The paper's success counts all dealings (§4.3), the attackers' too."""
    attack, published = ATTACKS[kind]
    shares = [0.1, 0.3, 0.5]
    curves: dict[str, list[float]] = {model: [] for model in _MODELS}
    findings = []
    for model, curve in curves.items():
        for share in shares:
            dealings = _play(attack.changed({"share": share}), model, quick)
            curve.append(success(dealings))
        if model in published:
            found = rate(f"§4.4.3 {kind}, 50% attackers: {model}", published[model], curve[-1])
            findings.append(found.remarking(f"honest peers {success(of_honest(dealings)):.1%}"))
    points = {model: (0.5, value) for model, value in published.items() if model != UNSEEDED}
    panel = Panel(
        f"Success: {kind}", "share of attackers", "of all dealings", curves, shares, points
    )
    return Outcome(findings, [panel])


def failed_downloads(quick: bool) -> Outcome:
    """The paper's "close to 0" is taken as within the tolerance of a rate."""
    curves = {
        model: failed_by_cycle(of_honest(_play(Attack(share=0.4), model, quick)))
        for model in (FCTRUST, PRE_TRUSTED)
    }
    claim = "§4.4.1 cycles until almost no download fails, 40% attackers"
    return Outcome(
        [count(claim, 35, settles(curves[FCTRUST], RATE_TOLERANCE))],
        [Panel("Failed downloads at 40% attackers", "cycle", "share bad", curves)],
    )
