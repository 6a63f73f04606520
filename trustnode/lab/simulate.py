"""Runs of the market over scenarios, models and seeds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from statistics import fmean, stdev
from typing import Any, NamedTuple

from protocols.errors import InvalidInput
from protocols.models import DEFAULT_MODEL, make_model, model_names
from protocols.models.base import Model
from trustnode.lab.market import Market
from trustnode.lab.market.metrics import Run
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.parallel import Advance, ignore, run_all


class Result(NamedTuple):
    """One model in one scenario: a run for each seed."""

    scenario: Scenario
    model: Model
    seeds: tuple[int, ...]
    runs: list[Run]

    def mean(self, metric: str) -> float | None:
        return _mean(run.metrics[metric] for run in self.runs)

    def spread(self, metric: str) -> float | None:
        """The standard deviation over the seeds."""
        values = [value for run in self.runs if (value := run.metrics[metric]) is not None]
        return stdev(values) if len(values) > 1 else None

    def series(self, metric: str) -> list[float | None]:
        """Cycle by cycle, the mean over the seeds."""
        return list(map(_mean, zip(*(run.series[metric] for run in self.runs), strict=True)))

    def describe(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.name,
            "model": self.model.name,
            **{metric: self.mean(metric) for metric in self.runs[0].metrics},
            "spread": {metric: self.spread(metric) for metric in self.runs[0].metrics},
            "runs": [
                {"seed": seed, **run.metrics}
                for seed, run in zip(self.seeds, self.runs, strict=True)
            ],
            "series": {metric: self.series(metric) for metric in self.runs[0].series},
            "settings": self.scenario.describe(),
            "parameters": asdict(self.model),
        }


def simulate(
    scenarios: Sequence[Scenario],
    models: Sequence[str | Model],
    seeds: Iterable[int] = range(3),
    jobs: int | None = None,
    advance: Advance = ignore,
) -> list[Result]:
    """Every model in every scenario. `advance` hears of each cycle played."""
    seeds = tuple(seeds)
    if not seeds:
        raise InvalidInput("a simulation needs at least one seed")
    pairs = [(scenario, make_model(model, {})) for scenario in scenarios for model in models]
    tasks = [(scenario, model, seed) for scenario, model in pairs for seed in seeds]
    runs = iter(run_all(_play, tasks, jobs, advance))
    return [Result(*pair, seeds, [next(runs) for _ in seeds]) for pair in pairs]


def select_models(names: Iterable[str], parameters: Mapping[str, object]) -> list[Model]:
    """Models by name, `a,b` or `all`; none means the default. Each takes the parameters it has."""
    asked = [name.strip() for text in names for name in text.split(",")]
    every = [one for name in asked for one in (model_names() if name == "all" else [name])]
    models = list(dict.fromkeys(make_model(name, {}) for name in every or [DEFAULT_MODEL]))
    for name, value in parameters.items():
        takers = [model for model in models if name in asdict(model)] or models
        models = [make_model(m, {name: value}) if m in takers else m for m in models]
    return models


def by_scenario(results: Sequence[Result]) -> list[list[Result]]:
    return [list(group) for _, group in groupby(results, key=lambda result: result.scenario)]


def _play(task: tuple[Scenario, Model, int], advance: Advance) -> Run:
    return Market(*task).run(advance)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
