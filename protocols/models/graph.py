"""Keeps the global models' linear system, x = base + Aᵀx, up to date edge by edge."""

from array import array
from collections.abc import Collection, Sequence
from functools import cache
from importlib.util import find_spec
from operator import sub

TOLERANCE = 1e-11  # so that where the iteration started shows in no answer
MOST_ROUNDS = 5000  # reached only if rounding keeps the last digits from settling
_FAST_FROM = 200  # edges; below this numpy costs more than it saves
_KEPT_SOLUTIONS = 64


class Graph:
    """Aᵢⱼ is the weight of the edge from i to j, divided by i's divisor. Rows sum to under 1."""

    def __init__(self, plain: bool = False) -> None:
        """A `plain` graph never loads numpy, which a node has no other use for."""
        self._plain = plain
        self.nodes: dict[str, int] = {}
        self.rounds = 0  # that the last solution took
        self._edges: dict[tuple[int, int], int] = {}
        self._sources = array("i")
        self._targets = array("i")
        self._weights = array("d")
        self._divisors = array("d")
        self._solutions: dict[frozenset[str], Sequence[float]] = {}
        self._fresh: set[frozenset[str]] = set()

    def node(self, name: str) -> int:
        if name not in self.nodes:
            self.nodes[name] = len(self.nodes)
            self._divisors.append(1.0)
            self._fresh.clear()
        return self.nodes[name]

    def set_divisor(self, name: str, divisor: float) -> None:
        self._divisors[self.node(name)] = divisor
        self._fresh.clear()

    def set_weight(self, source: str, target: str, weight: float) -> None:
        edge = self.node(source), self.node(target)
        if edge in self._edges:
            self._weights[self._edges[edge]] = weight
        elif weight:
            self._edges[edge] = len(self._weights)
            self._sources.append(edge[0])
            self._targets.append(edge[1])
            self._weights.append(weight)
        self._fresh.clear()

    def solve(self, seeds: frozenset[str] = frozenset()) -> Sequence[float]:
        """Returns x by node number. The base is 1 at the `seeds`, or without any everywhere."""
        if seeds not in self._fresh:
            start = self._solutions.pop(seeds, ())
            if len(self._solutions) >= _KEPT_SOLUTIONS:
                self._solutions.clear()
                self._fresh.clear()
            fast = not self._plain and len(self._weights) >= _FAST_FROM and _has_scipy()
            iterate = self._iterate_fast if fast else self._iterate
            self._solutions[seeds] = iterate([self.nodes[name] for name in seeds], start)
            self._fresh.add(seeds)
        return self._solutions[seeds]

    def _iterate(self, seeds: Collection[int], start: Sequence[float]) -> Sequence[float]:
        base = [float(not seeds or i in seeds) for i in range(len(self.nodes))]
        shares = (w / self._divisors[i] for i, w in zip(self._sources, self._weights, strict=True))
        edges = list(zip(self._sources, self._targets, shares, strict=True))
        x = [*start, *base[len(start) :]]
        for self.rounds in range(1, MOST_ROUNDS):
            before, x = x, base.copy()
            for source, target, share in edges:
                x[target] += share * before[source]
            if max(map(abs, map(sub, x, before)), default=0.0) < TOLERANCE:
                break
        return x

    def _iterate_fast(self, seeds: Collection[int], start: Sequence[float]) -> Sequence[float]:
        import numpy as np
        from scipy.sparse import coo_array

        n = len(self.nodes)
        sources = np.array(self._sources)
        targets = np.array(self._targets)
        shares = np.array(self._weights) / np.array(self._divisors).take(sources)
        matrix = coo_array((shares, (targets, sources)), shape=(n, n))
        base = np.full(n, float(not seeds))
        base[list(seeds)] = 1.0
        x = np.concatenate((start, base[len(start) :]))
        for self.rounds in range(1, MOST_ROUNDS):
            before, x = x, matrix @ x + base
            if np.abs(x - before).max() < TOLERANCE:
                break
        return array("d", x.tobytes())


@cache
def _has_scipy() -> bool:
    return find_spec("scipy") is not None
