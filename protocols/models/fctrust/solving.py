"""Solves FCTrust's eq. 7, over all ratings or over those that a reader can afford to fetch."""

from __future__ import annotations

from math import fsum, inf
from typing import TYPE_CHECKING, Literal, NamedTuple

from protocols.models.base import View
from protocols.models.everything import Everything
from protocols.models.evidence import in_order, tally
from protocols.models.graph import Graph
from protocols.models.horizon import recent
from protocols.records.history_set import HistorySet

if TYPE_CHECKING:
    from protocols.models.fctrust import FCTrust

_NOTHING = HistorySet()


class Solution(NamedTuple):
    trust: float  # T, at least 1
    shares: dict[str, float]  # what each rater adds to it
    how: Literal["in full", "managers", "unsettled", "cut short"]


class FCTrustGraph:
    """Keeps R over a Ledger's ratings from `start` on. A rating redoes only what it touches."""

    def __init__(self, model: FCTrust, everything: Everything, start: float = -inf) -> None:
        self.graph = Graph()
        self._start = start
        self._model = model
        self._by = everything

    def update(self, changed: dict[str, set[str]]) -> None:
        by = self._by
        stale = set()
        for rater, subjects in changed.items():
            self.graph.set_divisor(rater, tally(self._said(rater))[1] or 1)
            rated = by[rater].keys()
            raters = by.about.get(rater, _NOTHING).keys()
            for subject in subjects:  # its other raters are now more or less like this one
                others = by.about[subject].keys()
                stale.add((rater, subject))
                stale.update([(rater, other) for other in others & rated])
                stale.update([(other, rater) for other in others & raters])
        for rater, subject in sorted(stale):
            self.graph.set_weight(rater, subject, self._weight(rater, subject))

    def solution(self, subject: str, explain: bool) -> Solution:
        about = self._by.about.get(subject)
        if not about:
            return Solution(1.0, {}, "in full")
        trust = self.graph.solve()
        shares = {
            rater: weight / tally(self._said(rater))[1] * trust[self.graph.nodes[rater]]
            for rater in (about if explain else ())
            if (weight := self._weight(rater, subject))
        }
        return Solution(trust[self.graph.nodes[subject]], shares, "in full")

    def _weight(self, rater: str, subject: str) -> float:
        said = self._said(rater)
        if subject not in said or rater not in self._by.about[subject]:
            return 0.0
        return self._model.weight(said[subject], said, self._said(subject))

    def _said(self, rater: str) -> HistorySet:
        return recent(self._by.get(rater, _NOTHING), self._start)


async def solve_upstream(model: FCTrust, view: View, subject: str, start: float) -> Solution:
    """Walks back from the subject to its raters, to theirs and so on, the weightiest first.

    Each peer costs two reads. What the budget leaves unread could only have added trust.
    """
    said = {subject: recent(await view.by(subject), start)}
    rows: dict[str, dict[str, float]] = {}
    frontier = {subject: 1.0}  # peers whose raters are unread, with their weight in the answer
    visited = {subject}
    whole = True
    while frontier:
        affordable = max((model.budget - view.reads + 1) // 2, subject in frontier)
        peers = sorted(frontier, key=lambda name: (-frontier[name], name))[:affordable]
        found = _by_name(peers, await view.about_each(peers), start)
        praise = in_order(
            [
                (-frontier[peer] * held.mean * held.ratings, -held.last, rater, peer)
                for peer, about in found.items()
                for rater, held in about.items()
                if held.mean
            ]
        )
        unread = list(dict.fromkeys(rater for _, _, rater, _ in praise if rater not in said))
        raters = unread[: model.budget - view.reads]
        said |= _by_name(raters, await view.by_each(raters), start)
        whole &= len(peers) == len(frontier) and len(raters) == len(unread)
        reached: dict[str, float] = {}
        for _, _, rater, peer in praise:
            if rater in said:
                quality = model.quality(peer, found[peer][rater], said[rater], said[peer])
                rows.setdefault(rater, {})[peer] = quality
                if rater not in visited:
                    reached[rater] = reached.get(rater, 0.0) + quality * frontier[peer]
        visited.update(reached)
        frontier = reached
    trust = _solve(rows, subject, (1 + model.ts0) / 2)
    shares = {rater: row[subject] * trust[rater] for rater, row in rows.items() if row.get(subject)}
    return Solution(trust[subject], shares, "in full" if whole else "cut short")


def _by_name(names: list[str], found: list[HistorySet], start: float) -> dict[str, HistorySet]:
    return {name: recent(one, start) for name, one in zip(names, found, strict=True)}


def _solve(rows: dict[str, dict[str, float]], subject: str, most: float) -> dict[str, float]:
    """A row sums to over `most` only if its rater's index hides dealings. It is scaled down."""
    graph = Graph(plain=True)
    graph.node(subject)
    for rater, row in rows.items():
        graph.set_divisor(rater, max(fsum(row.values()) / most, 1.0))
        for peer, quality in row.items():
            graph.set_weight(rater, peer, quality)
    return dict(zip(graph.nodes, graph.solve(), strict=True))
