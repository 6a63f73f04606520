"""Runs markets and swarms over several seeds. A result is the JSON that `simulate` prints."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from statistics import stdev
from typing import Any

from protocols.batching import batches
from protocols.models import DEFAULT_MODEL, make_model, model_names
from protocols.models.base import Model
from trustnode.lab.bans import play_swarm
from trustnode.lab.bans.scenarios import SwarmScenario
from trustnode.lab.bans.scores import central_rule
from trustnode.lab.bans.sightings import Days
from trustnode.lab.market import Market
from trustnode.lab.market.measures import MarketRun
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.metrics import Metrics, mean_of_known
from trustnode.lab.parallel import Advance, ignore, run_all

Results = list[dict[str, Any]]


def simulate(
    scenarios: Sequence[Scenario],
    models: Sequence[Model],
    seeds: range,
    jobs: int | None = None,
    advance: Advance = ignore,
) -> list[Results]:
    """Returns, for each scenario, a result for each model. A cycle is a step of progress."""
    pairs = [(scenario, model) for scenario in scenarios for model in models]
    tasks = [partial(_play, scenario, model, seed) for scenario, model in pairs for seed in seeds]
    played = batches(run_all(tasks, jobs, advance), len(seeds))
    results = [
        _market_result(scenario, model, seeds, runs)
        for (scenario, model), runs in zip(pairs, played, strict=True)
    ]
    return list(map(list, batches(results, len(models))))


def simulate_swarms(
    swarms: Sequence[SwarmScenario], days: Days, seeds: range, jobs: int | None, advance: Advance
) -> Results:
    """Returns a result for each swarm. A day is a step of progress."""
    tasks = [partial(play_swarm, swarm, days, seed) for swarm in swarms for seed in seeds]
    played = batches(run_all(tasks, jobs, advance), len(seeds))
    central = central_rule(days)
    return [
        {
            "scenario": swarm.name,
            **_means(runs),
            "most_false_blocks": max(run["most_false_blocks"] for run in runs),
            "central": central,
            "runs": [{"seed": seed, **run} for seed, run in zip(seeds, runs, strict=True)],
            "settings": swarm.as_table(),
        }
        for swarm, runs in zip(swarms, played, strict=True)
    ]


def select_models(names: Iterable[str], parameters: Mapping[str, object]) -> list[Model]:
    """Returns the models named as `a`, `a,b` or `all`. Each takes the parameters that it has."""
    asked = [name.strip() for text in names for name in text.split(",")]
    every = [one for name in asked for one in (model_names() if name == "all" else [name])]
    models = list(dict.fromkeys(make_model(name, {}) for name in every or [DEFAULT_MODEL]))
    for name, value in parameters.items():
        takers = [model for model in models if name in asdict(model)] or models
        models = [make_model(m, {name: value}) if m in takers else m for m in models]
    return models


def _play(scenario: Scenario, model: Model, seed: int, advance: Advance) -> MarketRun:
    return Market(scenario, model, seed).run(advance)


def _market_result(
    scenario: Scenario, model: Model, seeds: range, runs: Sequence[MarketRun]
) -> dict[str, Any]:
    metrics = [run.metrics for run in runs]
    cycles = [_means(cycle) for cycle in zip(*(run.cycles for run in runs), strict=True)]
    return {
        "scenario": scenario.name,
        "model": model.name,
        **_means(metrics),
        "spread": {name: _spread(run[name] for run in metrics) for name in metrics[0]},
        "runs": [{"seed": seed, **run} for seed, run in zip(seeds, metrics, strict=True)],
        "series": {name: [cycle[name] for cycle in cycles] for name in cycles[0]},
        "settings": scenario.describe(),
        "parameters": asdict(model),
    }


def _means(runs: Sequence[Metrics]) -> Metrics:
    return {name: mean_of_known(run[name] for run in runs) for name in runs[0]}


def _spread(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return stdev(known) if len(known) > 1 else None
