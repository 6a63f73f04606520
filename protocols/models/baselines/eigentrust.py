"""Implements EigenTrust (Kamvar, Schlosser and Garcia-Molina, 2003)."""

from dataclasses import dataclass
from math import inf

from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.everything import Everything
from protocols.models.evidence import tally
from protocols.models.graph import Graph
from protocols.plurals import counted


@dataclass(frozen=True)
class EigenTrust(Model):
    """Baseline: a random walk along good ratings, from the pinned raters or from everyone."""

    reads = inf

    a: float = parameter(0.15, "a, the chance that the walk starts again", low=0.01, high=1)

    async def evaluate(self, view: View, subject: str) -> Verdict:
        everything = view.everything()
        walk = everything.follow(self, lambda: EigenTrustGraph(self, everything))
        share = walk.share(subject, view.me.pinned)
        peers = len(walk.graph.nodes)
        explanation: Explanation = {
            "summary": f"It holds {share * peers:.2f} times the average trust of "
            f"{counted(peers, 'peer')}. The average gives 0.5.",
            "terms": {"global_trust": share, "peers": peers},
        }
        value = round(share * peers / (1 + share * peers), 10)
        return Verdict(value, tally(await view.about(subject))[1], explanation)


class EigenTrustGraph:
    """Solves t = (1 − a)·Cᵀt + a·p, where a peer that trusts nobody follows p.

    That t is the solution of x = p + (1 − a)·Cᵀx, scaled to sum to 1.
    """

    def __init__(self, model: EigenTrust, everything: Everything) -> None:
        self.graph = Graph()
        self._everything = everything
        self._onward = 1 - model.a
        self._net: dict[str, dict[str, int]] = {}
        self._summed: tuple[object, float] = (None, 0.0)

    def update(self, changed: dict[str, set[str]]) -> None:
        for rater, subjects in changed.items():
            rated = self._everything[rater]
            net = self._net.setdefault(rater, {})
            for subject in sorted(subjects):
                held = rated.get(subject)
                net[subject] = max(held.good - held.bad, 0) if held else 0
                self.graph.set_weight(rater, subject, self._onward * net[subject])
            self.graph.set_divisor(rater, sum(net.values()) or 1)

    def share(self, subject: str, pinned: frozenset[str]) -> float:
        nodes = self.graph.nodes
        seeds = frozenset(name for name in pinned if name in nodes)
        if not nodes:
            return 0.0
        x = self.graph.solve(seeds)
        if self._summed[0] is not x:
            self._summed = (x, sum(x))
        return (x[nodes[subject]] if subject in nodes else float(not seeds)) / self._summed[1]
