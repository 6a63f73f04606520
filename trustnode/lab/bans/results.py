"""Runs of swarms over seeds."""

from collections.abc import Sequence
from random import Random
from statistics import fmean
from typing import Any, NamedTuple

from trustnode.lab.bans import play
from trustnode.lab.bans.central import central_rule
from trustnode.lab.bans.scenarios import Swarm
from trustnode.lab.bans.scores import Metrics
from trustnode.lab.bans.sightings import Days, made_up_sightings
from trustnode.lab.parallel import Advance, ignore, run_all


class SwarmResult(NamedTuple):
    swarm: Swarm
    runs: dict[int, Metrics]  # by seed
    central: Metrics  # what the central rule does with the same abusers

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
            "central": self.central,
            "runs": [{"seed": seed, **run} for seed, run in self.runs.items()],
            "settings": self.swarm.as_table(),
        }


def made_up_for(swarm: Swarm, seed: int) -> Days:
    return made_up_sightings(swarm.abusers, swarm.days, Random(seed))


def simulate_swarms(
    swarms: Sequence[Swarm],
    days: Days,
    seeds: range,
    jobs: int | None = None,
    advance: Advance = ignore,
) -> list[SwarmResult]:
    tasks = [(swarm, days, seed) for swarm in swarms for seed in seeds]
    runs = iter(run_all(play, tasks, jobs, advance))
    central = central_rule(days)
    return [SwarmResult(swarm, {seed: next(runs) for seed in seeds}, central) for swarm in swarms]
