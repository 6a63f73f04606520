"""Defines what an experiment yields, and decides whether a figure was reproduced."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from trustnode.lab.metrics import mean_of_known
from trustnode.lab.plots import Panel

RATE_TOLERANCE = 0.05  # a published rate is met within 5 points, either way
COUNT_TOLERANCE = 0.25  # a published count is met within a quarter of it, either way
HIGH = 0.8  # what a paper's "stays high" is taken to mean


@dataclass(frozen=True)
class Comparison:
    """A Comparison sets one published figure beside ours."""

    claim: str
    published: str
    ours: str
    reproduced: bool

    def remarking(self, remark: str) -> "Comparison":
        return replace(self, ours=f"{self.ours}; {remark}")


Findings = Iterable[Comparison | Panel]


def rate(claim: str, published: float, ours: float) -> Comparison:
    met = abs(ours - published) <= RATE_TOLERANCE
    return Comparison(claim, f"{published:.0%}", f"{ours:.1%}", met)


def count(claim: str, published: float, ours: float | None) -> Comparison:
    """Compares counts. `ours` is None for something that did not happen within the run."""
    if ours is None:
        return Comparison(claim, f"{published:g}", "not within the run", False)
    met = abs(ours - published) <= COUNT_TOLERANCE * published
    return Comparison(claim, f"{published:g}", f"{round(ours, 1):g}", met)


def clears(claim: str, published: int, series: Sequence[float]) -> Comparison:
    """Compares "zero after so many frames", which any earlier frame meets too."""
    frame = settles(series)
    ours = f"from frame {frame}" if frame else f"still {series[-1]:.0%} at frame {len(series)}"
    met = frame is not None and frame <= published * (1 + COUNT_TOLERANCE)
    return Comparison(claim, f"from frame {published}", ours, met)


def settles(series: Sequence[float], level: float = 0.0) -> int | None:
    """Returns the first step, counting from 1, from which the series stays at or under `level`."""
    above = [step for step, value in enumerate(series, 1) if value > level]
    first = above[-1] + 1 if above else 1
    return first if first <= len(series) else None


def mean_spells(logs: Iterable[Sequence[bool]]) -> tuple[float | None, float | None]:
    """Returns the mean length of a run of False, and of True, less each log's first and last."""
    spells: dict[bool, list[int]] = {False: [], True: []}
    for log in logs:
        for value, length in [(value, len(list(run))) for value, run in groupby(log)][1:-1]:
            spells[value].append(length)
    return mean_of_known(spells[False]), mean_of_known(spells[True])


def listed(values: Mapping[str, float], form: str) -> str:
    return ", ".join(f"{name} {value:{form}}" for name, value in values.items())
