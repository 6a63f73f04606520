"""What solving costs: iterations (§4.4.1) and messages (§4.4.2)."""

from random import Random
from statistics import fmean

from protocols.models.baselines.eigentrust import EigenTrust, Walk
from protocols.models.everything import Everything
from protocols.models.fctrust import FCTrust
from protocols.models.fctrust.solving import Whole
from protocols.records.history import EMPTY
from protocols.records.shelf import Shelf
from trustnode.lab.reproduce.outcome import Finding, Outcome, Panel, count, listed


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
