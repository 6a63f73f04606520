"""How many downloads succeed: experiments 2, 4, 6 and 7."""

from trustnode.lab.market.attackers import Attack, Colluder, Strategic
from trustnode.lab.reproduce.exchange import Dealing, failed_by_cycle, of_honest, success
from trustnode.lab.reproduce.fctrust.network import (
    BlindColluders,
    FileSharing,
    HonestCopyFound,
    LoyalColluders,
    RandomOffers,
)
from trustnode.lab.reproduce.outcome import (
    RATE_TOLERANCE,
    Finding,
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


def _play(
    attack: Attack, model: str, quick: bool, market: type[FileSharing] = FileSharing
) -> list[Dealing]:
    scenario = setting(attack, **sizes(quick))
    pre_trusted = scenario.peers // 10 if model == PRE_TRUSTED else 0
    return market(scenario, _MODELS[model], pre_trusted).play()


def _failed(model: str, quick: bool, market: type[FileSharing] = FileSharing) -> list[float]:
    """Experiment 2: the share of honest peers' downloads that fail, cycle by cycle."""
    return failed_by_cycle(of_honest(_play(Attack(share=0.4), model, quick, market)))


def _finding(case: str, model: str, published: float, dealings: list[Dealing]) -> Finding:
    """The paper's success counts all dealings (§4.3), the attackers' too."""
    found = rate(f"§4.4.3 {case}: {model}", published, success(dealings))
    return found.remarking(f"honest peers {success(of_honest(dealings)):.1%}")


def successes(kind: str, quick: bool) -> Outcome:
    attack, published = ATTACKS[kind]
    shares = [0.1, 0.3, 0.5]
    curves: dict[str, list[float]] = {model: [] for model in _MODELS}
    findings = []
    for model, curve in curves.items():
        for share in shares:
            dealings = _play(attack.changed({"share": share}), model, quick)
            curve.append(success(dealings))
        if model in published:
            findings.append(_finding(f"{kind}, 50% attackers", model, published[model], dealings))
    points = {model: (0.5, value) for model, value in published.items() if model != UNSEEDED}
    panel = Panel(
        f"Success: {kind}", "share of attackers", "of all dealings", curves, shares, points
    )
    return Outcome(findings, [panel])


def with_an_honest_copy_found(quick: bool) -> Outcome:
    findings = []
    for kind in ("simple", "collusion"):
        attack, published = ATTACKS[kind]
        dealings = _play(attack, FCTRUST, quick, HonestCopyFound)
        findings.append(
            _finding(f"honest copy found, {kind}", FCTRUST, published[FCTRUST], dealings)
        )
    failed = _failed(FCTRUST, quick, HonestCopyFound)
    claim = "§4.4.1 honest copy found: cycles until almost no download fails"
    return Outcome([*findings, count(claim, 35, settles(failed, RATE_TOLERANCE))], [])


def with_random_offers(quick: bool) -> Outcome:
    """How much of the above is due to our choices: the copies of a file, and whom colluders ask."""
    findings = []
    for case, kind, market, models in (
        ("simple", "simple", RandomOffers, [FCTRUST]),
        ("blind colluders", "collusion", BlindColluders, [FCTRUST, PRE_TRUSTED, UNSEEDED]),
        ("loyal colluders", "collusion", LoyalColluders, [FCTRUST]),
    ):
        attack, published = ATTACKS[kind]
        for model in models:
            dealings = _play(attack, model, quick, market)
            findings.append(_finding(f"random offers, {case}", model, published[model], dealings))
    return Outcome(findings, [])


def failed_downloads(quick: bool) -> Outcome:
    """The paper's "close to 0" is taken as within the tolerance of a rate."""
    curves = {model: _failed(model, quick) for model in (FCTRUST, PRE_TRUSTED)}
    claim = "§4.4.1 cycles until almost no download fails, 40% attackers"
    return Outcome(
        [count(claim, 35, settles(curves[FCTRUST], RATE_TOLERANCE))],
        [Panel("Failed downloads at 40% attackers", "cycle", "share bad", curves)],
    )
