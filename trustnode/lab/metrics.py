"""Does the simulations' shared arithmetic. A figure is None where there was nothing to count."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

Metrics = dict[str, float | None]


class Averages:
    """Keeps a running mean under each name. The mean of truth values is the share that is true."""

    def __init__(self) -> None:
        self.sums = defaultdict[str, float](float)
        self.counts = Counter[str]()

    def add(self, name: str, total: float, count: int = 1) -> None:
        self.sums[name] += total
        self.counts[name] += count

    def include(self, other: "Averages") -> None:
        for name, total in other.sums.items():
            self.add(name, total, other.counts[name])

    def __getitem__(self, name: str) -> float | None:
        return self.sums[name] / self.counts[name] if self.counts[name] else None


def mean_of_known(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def jain_index(loads: Sequence[float]) -> float | None:
    """Returns 1 if the loads are equal, and 1/n if one of the n carries everything."""
    return sum(loads) ** 2 / (len(loads) * sum(n * n for n in loads)) if any(loads) else None
