"""Runs of swarms over seeds."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from trustnode.lab.bans import Metrics, play
from trustnode.lab.bans.scenarios import Swarm
from trustnode.lab.parallel import Advance, ignore, run_all


class SwarmResult(NamedTuple):
    swarm: Swarm
    runs: dict[int, Metrics]  # by seed

    def summary(self) -> Metrics:
        """Means over the seeds, but the worst of the worst."""
        summary: Metrics = {}
        for name in next(iter(self.runs.values())):
            values = [value for run in self.runs.values() if (value := run[name]) is not None]
            combine = max if name == "most_false_blocks" else fmean
            summary[name] = combine(values) if values else None
        return summary

    def describe(self) -> dict[str, Any]:
        return {
            "scenario": self.swarm.name,
            **self.summary(),
            "runs": [{"seed": seed, **run} for seed, run in self.runs.items()],
            "settings": self.swarm.as_table(),
        }


def simulate_swarms(
    swarms: Sequence[Swarm], seeds: range, jobs: int | None = None, advance: Advance = ignore
) -> list[SwarmResult]:
    runs = iter(run_all(play, [(swarm, seed) for swarm in swarms for seed in seeds], jobs, advance))
    return [SwarmResult(swarm, {seed: next(runs) for seed in seeds}) for swarm in swarms]
