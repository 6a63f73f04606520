"""Reproduces FCTrust §4.4."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from math import fsum, sqrt
from random import Random
from statistics import fmean

from protocols.models.baselines.eigentrust import EigenTrust, EigenTrustGraph
from protocols.models.everything import Everything
from protocols.models.fctrust import FCTrust
from protocols.models.fctrust.solving import FCTrustGraph
from protocols.records.history import EMPTY
from protocols.records.history_set import HistorySet
from trustnode.lab.market.attackers import Attack, Colluder, Liar, Strategic
from trustnode.lab.plots import Panel
from trustnode.lab.reproduce.file_sharing import Colluders, FileSharing, Search
from trustnode.lab.reproduce.findings import (
    RATE_TOLERANCE,
    Comparison,
    Findings,
    count,
    listed,
    rate,
    settles,
)
from trustnode.lab.reproduce.markets import Trade, of_honest, setting, success
from trustnode.ledger import Ledger

FCTRUST = "FCTrust"
EIGENTRUST = "EigenTrust"  # in the tests of success, a tenth of the peers are pre-trusted
UNSEEDED = "EigenTrust, none pre-trusted"
BLIND = "no trust"

_MODELS = {FCTRUST: "fctrust", EIGENTRUST: "eigentrust", UNSEEDED: "eigentrust", BLIND: "none"}
_ATTACKS: dict[str, tuple[Attack, dict[str, float]]] = {  # with the published success at 50%
    "simple": (Attack(), {FCTRUST: 0.75, EIGENTRUST: 0.5, UNSEEDED: 0.5, BLIND: 0.2}),
    "collusion": (Colluder(fakes=0), {FCTRUST: 0.85, EIGENTRUST: 0.35, UNSEEDED: 0.35}),
    "strategic": (Strategic(threshold=0.6, good_above=0.2, good_below=0.6), {FCTRUST: 0.78}),
}
_SHARES = [0.1, 0.3, 0.5]


class _RandomRatings:
    """Peers rate each other at random, and the odd-numbered ones serve badly."""

    def __init__(self, peers: int) -> None:
        self.peers = peers
        self.random = Random(0)
        self.by = Everything()

    def deal(self, peer: int) -> str:
        other = (peer + self.random.randrange(1, self.peers)) % self.peers
        rater, subject = str(peer), str(other)
        earlier = self.by.setdefault(rater, HistorySet()).get(subject, EMPTY)
        history = earlier.extend(1.0 - other % 2, 0)
        self.by.index(rater, subject, history)
        self.by.about.setdefault(subject, HistorySet()).put(rater, history)
        return subject

    def rounds(self, model: str) -> int:
        """Returns the iterations that the model takes to converge, from its last solution."""
        if model == FCTRUST:
            graph = self.by.follow(model, lambda: FCTrustGraph(FCTrust(), self.by)).graph
        else:
            graph = self.by.follow(model, lambda: EigenTrustGraph(EigenTrust(), self.by)).graph
        graph.solve()
        return graph.rounds


def iterations(quick: bool) -> Findings:
    """Reruns experiment 1, from a cold start, after 100 dealings a peer."""
    sizes = [20, 40] if quick else [500, 1000, 2000, 4000]
    curves: dict[str, list[float]] = {FCTRUST: [], EIGENTRUST: []}
    for peers in sizes:
        ratings = _RandomRatings(peers)
        for turn in range(peers * (5 if quick else 100)):
            ratings.deal(turn % peers)
        for model, curve in curves.items():
            curve.append(ratings.rounds(model))
    published = {FCTRUST: (4000.0, 33.0), EIGENTRUST: (4000.0, 380.0)}
    for model, (_, rounds) in published.items():
        yield count(f"§4.4.1 {model}'s iterations at {peers:,} peers", rounds, curves[model][-1])
    yield Panel("Convergence", "peers", "iterations", curves, sizes, published, log=True)


def messages(quick: bool) -> Findings:
    """Reruns experiment 3: the messages that one rating causes, counted by the rules of §3.3.

    FCTrust stores it with three and asks for each rater's T. EigenTrust sends one along every
    rated pair in each iteration.
    """
    peers, cycles = (30, 6) if quick else (1000, 100)
    ratings = _RandomRatings(peers)
    sampled = range(2, cycles + 1, 2)
    curves: dict[str, list[float]] = {FCTRUST: [], EIGENTRUST: []}
    for _ in sampled:
        subjects = [ratings.deal(turn % peers) for turn in range(2 * peers)]
        curves[FCTRUST].append(3 + fmean(len(ratings.by.about[name]) for name in subjects))
        ratings.rounds(EIGENTRUST)
        while int(ratings.deal(0)) % 2:  # a bad rating of a stranger would change nothing
            pass
        curves[EIGENTRUST].append(ratings.rounds(EIGENTRUST) * sum(map(len, ratings.by.values())))
    last = {model: curve[-1] for model, curve in curves.items()}
    claim = "§4.4.2 messages that a rating causes, last cycle"
    met = last[FCTRUST] < last[EIGENTRUST] / 2
    yield Comparison(claim, "far fewer than EigenTrust", listed(last, ",.0f"), met)
    yield Panel("Message cost", "cycle", "messages a rating", curves, sampled, log=True)


def _sizes(quick: bool) -> dict[str, int]:
    return {"peers": 30, "cycles": 6} if quick else {"peers": 1000, "cycles": 100}


def _play(
    attack: Attack, model: str, quick: bool, search: Search = "flood", colluders: Colluders = None
) -> list[Trade]:
    scenario = setting(attack, **_sizes(quick))
    market = FileSharing(scenario, _MODELS[model], search=search, colluders=colluders)
    market.pre_trust(scenario.peers // 10 if model == EIGENTRUST else 0)
    return market.play()


def _success(case: str, kind: str, model: str, dealings: list[Trade]) -> Comparison:
    """Compares the success of all dealings, the attackers' too, as §4.3 defines it."""
    found = rate(f"§4.4.3 {case}: {model}", _ATTACKS[kind][1][model], success(dealings))
    return found.remarking(f"honest peers {success(of_honest(dealings)):.1%}")


def _failed(model: str, quick: bool, search: Search = "flood") -> list[float]:
    """Returns the share of honest peers' downloads that fail in each cycle of experiment 2."""
    dealings = of_honest(_play(Attack(share=0.4), model, quick, search))
    return [1 - success(cycle) for _, cycle in groupby(dealings, lambda dealing: dealing.cycle)]


def failed_downloads(quick: bool) -> Findings:
    """Reruns experiment 2. The paper's "close to 0" is taken as within the tolerance of a rate."""
    curves = {model: _failed(model, quick) for model in (FCTRUST, EIGENTRUST)}
    claim = "§4.4.1 cycles until almost no download fails, 40% attackers"
    yield count(claim, 35, settles(curves[FCTRUST], RATE_TOLERANCE))
    yield Panel("Failed downloads at 40% attackers", "cycle", "share bad", curves)


def successes(kind: str, quick: bool) -> Findings:
    """Reruns experiment 4, 6 or 7."""
    attack, published = _ATTACKS[kind]
    curves: dict[str, list[float]] = {model: [] for model in _MODELS}
    for model, curve in curves.items():
        for share in _SHARES:
            dealings = _play(attack.changed({"share": share}), model, quick)
            curve.append(success(dealings))
        if model in published:
            yield _success(f"{kind}, 50% attackers", kind, model, dealings)
    points = {model: (0.5, value) for model, value in published.items() if model != UNSEEDED}
    title = f"Success: {kind}"
    yield Panel(title, "share of attackers", "of all dealings", curves, _SHARES, points)


def with_an_honest_copy_found(quick: bool) -> Findings:
    for kind in ("simple", "collusion"):
        dealings = _play(_ATTACKS[kind][0], FCTRUST, quick, "honest copy")
        yield _success(f"honest copy found, {kind}", kind, FCTRUST, dealings)
    claim = "§4.4.1 honest copy found: cycles until almost no download fails"
    yield count(claim, 35, settles(_failed(FCTRUST, quick, "honest copy"), RATE_TOLERANCE))


def with_random_offers(quick: bool) -> Findings:
    """Shows how much is due to our choices: the copies of a file, and whom colluders ask."""
    cases: dict[Colluders, list[str]]
    cases = {None: [FCTRUST], "blind": [FCTRUST, EIGENTRUST, UNSEEDED], "loyal": [FCTRUST]}
    for colluders, models in cases.items():
        kind, case = ("collusion", f"{colluders} colluders") if colluders else ("simple", "simple")
        for model in models:
            dealings = _play(_ATTACKS[kind][0], model, quick, "random offers", colluders)
            yield _success(f"random offers, {case}", kind, model, dealings)


def trust_error(actual: Sequence[float], measured: Sequence[float]) -> float:
    """Computes eq. 9. Both are first scaled to the same sum, which EigenTrust's always have."""
    scale = fsum(actual) / fsum(measured)
    return sqrt(fmean((1 - scale * m / a) ** 2 for a, m in zip(actual, measured, strict=True)))


def _audit(attack: Attack, model: str, quick: bool) -> tuple[float, float]:
    """Returns the trust error and the success. The paper's liars serve well.

    The *actual* trust comes from the same dealings, each rated by how its provider serves others.
    EigenTrust has no pre-trusted peers, which would leave some peers the 0 that eq. 9 divides by.
    """
    scenario = setting(attack, bad_quality=float(isinstance(attack, Liar)), **_sizes(quick))
    market = FileSharing(scenario, model)
    truthful = Ledger(model)
    for _, customer, provider, _ in market.play():
        truthful.report(customer.name, provider.name, market.quality(provider), at=market.now)

    def global_trust(ledger: Ledger) -> list[float]:
        answers = [ledger.trust("observer", peer.name, at=market.now) for peer in market.peers]
        term = "T" if model == FCTRUST else "global_trust"
        return [float(one.explanation["terms"][term] or 0) for one in answers]

    error = trust_error(global_trust(truthful), global_trust(market.ledger))
    return error, success(market.dealings)


def _smaller_error(claim: str, curves: dict[str, list[float]]) -> Comparison:
    ranges = [f"{model} {min(errors):.2f} to {max(errors):.2f}" for model, errors in curves.items()]
    met = all(ours < theirs for ours, theirs in zip(*curves.values(), strict=True))
    return Comparison(f"§4.4.3 trust error {claim}", "under EigenTrust's", "; ".join(ranges), met)


def liars(quick: bool) -> Findings:
    """Reruns experiment 5."""
    audits = {
        model: [_audit(Liar(share=share), model, quick) for share in _SHARES]
        for model in (FCTRUST, EIGENTRUST)
    }
    curves = {model: [error for error, _ in found] for model, found in audits.items()}
    _, succeeded = audits[FCTRUST][-1]
    yield rate("§4.4.3 liars, 50% attackers: FCTrust", 0.88, succeeded)
    yield _smaller_error("at 10% to 50% liars", curves)
    yield Panel("Trust error: liars", "share of liars", "eq. 9", curves, _SHARES)


def colluders(share: float, quick: bool) -> Findings:
    """Reruns experiment 6. So few accomplices seldom meet, so each invents a dealing a cycle."""
    group_sizes = [2, 5, 10, 20]
    gang = round(share * _sizes(quick)["peers"])
    attacks = [Colluder(share=share, groups=max(gang // size, 1)) for size in group_sizes]
    curves = {
        model: [_audit(attack, model, quick)[0] for attack in attacks]
        for model in (FCTRUST, EIGENTRUST)
    }
    yield _smaller_error(f"at {share:.0%} colluders, in groups of 2 to 20", curves)
    yield Panel(f"Trust error: {share:.0%} colluders", "group size", "eq. 9", curves, group_sizes)


EXPERIMENTS = [
    *(iterations, failed_downloads, messages),
    *(partial(successes, kind) for kind in _ATTACKS),
    *(with_an_honest_copy_found, with_random_offers, liars),
    *(partial(colluders, share) for share in (0.02, 0.1)),
]
