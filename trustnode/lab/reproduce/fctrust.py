"""FCTrust §4.4."""

from functools import partial
from random import Random
from statistics import fmean

from protocols.models.baselines.eigentrust import EigenTrust, Walk
from protocols.models.everything import Everything
from protocols.models.fctrust import FCTrust
from protocols.models.fctrust.solving import Whole
from protocols.records.history import EMPTY
from protocols.records.shelf import Shelf
from trustnode.lab.market.attackers import Attack, Colluder, Liar, Strategic
from trustnode.lab.market.metrics import Run
from trustnode.lab.reproduce.outcome import (
    RATE_TOLERANCE,
    Finding,
    Outcome,
    Panel,
    count,
    listed,
    rate,
    settles,
)
from trustnode.lab.reproduce.setting import CycleMarket, failures, figure, setting

ATTACKS: dict[str, tuple[Attack, dict[str, float]]] = {  # with the published success at 50%
    "simple": (Attack(), {"FCTrust": 0.75, "EigenTrust": 0.5, "no trust": 0.2}),
    "collusion": (Colluder(fakes=0), {"FCTrust": 0.85, "EigenTrust": 0.35}),
    "strategic": (Strategic(threshold=0.6, good_above=0.2, good_below=0.6), {"FCTrust": 0.78}),
}


def _play(attack: Attack, model: str, quick: bool, **settings: float) -> Run:
    peers, cycles = (30, 6) if quick else (1000, 100)
    market = CycleMarket(setting(attack, peers=peers, cycles=cycles, **settings), model)
    if model == "EigenTrust":  # a tenth of the peers are pre-trusted
        for viewer in market.honest:
            for trusted in market.honest[: peers // 10]:
                market.ledger.pin(viewer.name, trusted.name)
    return market.run()


def success(kind: str, quick: bool) -> Outcome:
    """Experiments 4, 6 and 7."""
    attack, published = ATTACKS[kind]
    shares = [0.1, 0.3, 0.5]
    runs = {
        model: [_play(attack.changed({"share": share}), model, quick) for share in shares]
        for model in ("FCTrust", "EigenTrust")
    }
    curves = {model: [figure(run) for run in played] for model, played in runs.items()}
    curves["no trust"] = [figure(run, metric="blind") for run in runs["FCTrust"]]
    points = {model: (0.5, value) for model, value in published.items()}
    return Outcome(
        [
            rate(f"§4.4.3 {kind}, 50% attackers: success with {model}", value, curves[model][-1])
            for model, value in published.items()
        ],
        [Panel(f"Success: {kind}", "share of attackers", "success", curves, shares, points)],
    )


def liars(quick: bool) -> Outcome:
    """Experiment 5. The paper's liars serve well; ones that did not would act as its colluders."""
    ours = figure(_play(Liar(), "FCTrust", quick, bad_quality=1))
    return Outcome([rate("§4.4.3 liars, 50% attackers: success with FCTrust", 0.88, ours)], [])


def failed_downloads(quick: bool) -> Outcome:
    """Experiment 2. The paper's "close to 0" is taken as within the tolerance of a rate."""
    curves = {
        model: failures(_play(Attack(share=0.4), model, quick))
        for model in ("FCTrust", "EigenTrust")
    }
    claim = "§4.4.1 cycles until almost no download fails, 40% attackers"
    return Outcome(
        [count(claim, 35, settles(curves["FCTrust"], RATE_TOLERANCE))],
        [Panel("Failed downloads at 40% attackers", "cycle", "share bad", curves)],
    )


class _Network:
    """Peers that rate at random; the odd ones serve badly."""

    def __init__(self, peers: int) -> None:
        self.peers = peers
        self.random = Random(0)
        self.by = Everything()

    def deal(self, peer: int) -> str:
        other = (peer + self.random.randrange(1, self.peers)) % self.peers
        rater = str(peer)
        subject = str(other)
        history = self.by.setdefault(rater, Shelf()).get(subject, EMPTY).extend(1.0 - other % 2, 0)
        self.by.index(rater, subject, history)
        self.by.about.setdefault(subject, Shelf()).put(rater, history)
        return subject

    def rounds(self, model: str) -> int:
        """Iterations that the model takes to converge, from its last solution."""
        if model == "FCTrust":
            graph = self.by.follow(model, lambda: Whole(FCTrust(), self.by)).graph
        else:
            graph = self.by.follow(model, lambda: Walk(self.by, 1 - EigenTrust().a)).graph
        graph.solve()
        return graph.rounds


def iterations(quick: bool) -> Outcome:
    """Experiment 1, from a cold start, after 100 dealings a peer."""
    sizes = [20, 40] if quick else [500, 1000, 2000, 4000]
    curves: dict[str, list[float]] = {"FCTrust": [], "EigenTrust": []}
    for peers in sizes:
        network = _Network(peers)
        for turn in range(peers * (5 if quick else 100)):
            network.deal(turn % peers)
        for model, curve in curves.items():
            curve.append(network.rounds(model))
    published = {"FCTrust": 33, "EigenTrust": 380}
    points = {model: (4000.0, float(value)) for model, value in published.items()}
    return Outcome(
        [
            count(f"§4.4.1 {model}'s iterations at {sizes[-1]:,} peers", value, curves[model][-1])
            for model, value in published.items()
        ],
        [Panel("Convergence", "peers", "iterations", curves, sizes, points, log=True)],
    )


def messages(quick: bool) -> Outcome:
    """Experiment 3: the messages that one rating causes, counted by the rules of §3.3.

    FCTrust stores it with three and asks for each rater's T. EigenTrust sends one along every
    rated pair in each iteration.
    """
    peers, cycles = (30, 6) if quick else (1000, 100)
    network = _Network(peers)
    sampled = range(2, cycles + 1, 2)
    curves: dict[str, list[float]] = {"FCTrust": [], "EigenTrust": []}
    for _ in sampled:
        subjects = [network.deal(turn % peers) for turn in range(2 * peers)]
        curves["FCTrust"].append(3 + fmean(len(network.by.about[name]) for name in subjects))
        network.rounds("EigenTrust")
        while int(network.deal(0)) % 2:  # a bad rating of a stranger would change nothing
            pass
        pairs = sum(map(len, network.by.values()))
        curves["EigenTrust"].append(network.rounds("EigenTrust") * pairs)
    last = {model: curve[-1] for model, curve in curves.items()}
    finding = Finding(
        "§4.4.2 messages that a rating causes, last cycle",
        "far fewer than EigenTrust",
        listed(last, ",.0f"),
        last["FCTrust"] < last["EigenTrust"] / 2,
    )
    panel = Panel("Message cost", "cycle", "messages a rating", curves, sampled, log=True)
    return Outcome([finding], [panel])


EXPERIMENTS = [
    *(iterations, failed_downloads, messages),
    *(partial(success, kind) for kind in ATTACKS),
    liars,
]
