"""How far lies move global trust (eq. 9): experiments 5 and 6."""

from collections.abc import Sequence
from math import fsum, sqrt
from statistics import fmean

from trustnode.lab.market.attackers import Colluder, Liar
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.reproduce.exchange import success
from trustnode.lab.reproduce.fctrust.network import FileSharing
from trustnode.lab.reproduce.fctrust.success import sizes
from trustnode.lab.reproduce.outcome import Finding, Outcome, Panel, rate
from trustnode.lab.reproduce.setting import setting
from trustnode.ledger import Ledger

# Where each model's explanation has its global trust. EigenTrust has no pre-trusted peers here:
# they would leave some peers a trust of 0, by which eq. 9 divides.
_TERMS = {"FCTrust": "T", "EigenTrust": "global_trust"}


def trust_error(actual: Sequence[float], measured: Sequence[float]) -> float:
    """Eq. 9. Both are first scaled to the same sum, which EigenTrust's always have."""
    scale = fsum(actual) / fsum(measured)
    return sqrt(fmean((1 - scale * m / a) ** 2 for a, m in zip(actual, measured, strict=True)))


def _audit(scenario: Scenario, model: str) -> tuple[float, float]:
    """The trust error, and the success.

    The *actual* trust comes from the same dealings, each rated by how its provider serves others.
    """
    market = FileSharing(scenario, model)
    dealings = market.play()
    truthful = Ledger(model)
    for dealing in dealings:
        score = market.quality(dealing.provider)
        truthful.report(dealing.customer.name, dealing.provider.name, score, at=market.now)

    def global_trust(ledger: Ledger) -> list[float]:
        answers = [ledger.trust("observer", peer.name, at=market.now) for peer in market.peers]
        return [float(one.explanation["terms"][_TERMS[model]] or 0) for one in answers]

    return trust_error(global_trust(truthful), global_trust(market.ledger)), success(dealings)


def _smaller(claim: str, curves: dict[str, list[float]]) -> Finding:
    ranges = [f"{model} {min(errors):.2f} to {max(errors):.2f}" for model, errors in curves.items()]
    met = all(ours < theirs for ours, theirs in zip(*curves.values(), strict=True))
    return Finding(f"§4.4.3 trust error {claim}", "under EigenTrust's", "; ".join(ranges), met)


def liars(quick: bool) -> Outcome:
    """The paper's liars serve well."""
    shares = [0.1, 0.3, 0.5]
    scenarios = [setting(Liar(share=share), bad_quality=1, **sizes(quick)) for share in shares]
    audits = {model: [_audit(scenario, model) for scenario in scenarios] for model in _TERMS}
    curves = {model: [error for error, _ in found] for model, found in audits.items()}
    _, succeeded = audits["FCTrust"][-1]
    return Outcome(
        [
            rate("§4.4.3 liars, 50% attackers: FCTrust", 0.88, succeeded),
            _smaller("at 10% to 50% liars", curves),
        ],
        [Panel("Trust error: liars", "share of liars", "eq. 9", curves, shares)],
    )


def colluders(share: float, quick: bool) -> Outcome:
    """So few accomplices seldom meet, so each also invents one dealing a cycle."""
    group_sizes = [2, 5, 10, 20]
    gang = round(share * sizes(quick)["peers"])
    attacks = [Colluder(share=share, groups=max(gang // size, 1)) for size in group_sizes]
    curves = {
        model: [_audit(setting(attack, **sizes(quick)), model)[0] for attack in attacks]
        for model in _TERMS
    }
    return Outcome(
        [_smaller(f"at {share:.0%} colluders, in groups of 2 to 20", curves)],
        [Panel(f"Trust error: {share:.0%} colluders", "group size", "eq. 9", curves, group_sizes)],
    )
