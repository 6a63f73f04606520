"""What an experiment yields, and the rules that say whether a figure was reproduced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

RATE_TOLERANCE = 0.05  # a published rate is met within 5 points, either way
COUNT_TOLERANCE = 0.25  # a published count is met within a quarter of it, either way
HIGH = 0.8  # what a paper's "stays high" is taken to mean


@dataclass(frozen=True)
class Finding:
    claim: str
    published: str
    ours: str
    reproduced: bool

    def remarking(self, remark: str) -> "Finding":
        return replace(self, ours=f"{self.ours}; {remark}")


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, Sequence[float]]
    x: Sequence[float] = ()  # by default the steps, counting from 1
    published: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # a point by curve
    log: bool = False


class Outcome(NamedTuple):
    findings: list[Finding]
    panels: list[Panel]


def rate(claim: str, published: float, ours: float) -> Finding:
    met = abs(ours - published) <= RATE_TOLERANCE
    return Finding(claim, f"{published:.0%}", f"{ours:.1%}", met)


def count(claim: str, published: float, ours: float | None) -> Finding:
    """`ours` is None for something that did not happen within the run."""
    if ours is None:
        return Finding(claim, f"{published:g}", "not within the run", False)
    met = abs(ours - published) <= COUNT_TOLERANCE * published
    return Finding(claim, f"{published:g}", f"{round(ours, 1):g}", met)


def clears(claim: str, published: int, series: Sequence[float]) -> Finding:
    """A published "zero after so many frames" is met by being zero no later, within tolerance."""
    frame = settles(series)
    ours = f"from frame {frame}" if frame else f"still {series[-1]:.0%} at frame {len(series)}"
    met = frame is not None and frame <= published * (1 + COUNT_TOLERANCE)
    return Finding(claim, f"from frame {published}", ours, met)


def settles(series: Sequence[float], level: float = 0.0) -> int | None:
    """The first step, counting from 1, from which the series stays at or under `level`."""
    above = [step for step, value in enumerate(series, 1) if value > level]
    first = above[-1] + 1 if above else 1
    return first if first <= len(series) else None


def listed(values: Mapping[str, float], form: str) -> str:
    return ", ".join(f"{name} {value:{form}}" for name, value in values.items())
