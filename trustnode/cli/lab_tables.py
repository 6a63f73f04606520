"""The results of simulations and backtests as tables and CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TextIO

from rich import box
from rich.table import Table

from trustnode.cli.output import plain

if TYPE_CHECKING:  # other commands import this module too, and start faster without the lab
    from trustnode.lab.bans.results import SwarmResult
    from trustnode.lab.bans.scenarios import Swarm
    from trustnode.lab.market.scenario import Scenario
    from trustnode.lab.simulate import Result

_COLUMNS = {  # heading, scale, digits
    "success": ("good %", 100, 1),
    "false_alarms": ("false\nalarms %", 100, 0),
    "misses": ("misses %", 100, 0),
    "trust_error": ("trust\nerror", 1, 2),
    "newcomer_share": ("newcomer\nshare", 1, 2),
    "load_balance": ("load\nbalance", 1, 2),
    "bytes_stored": ("kB\nstored", 1e-3, 0),
}
_SWARM_COLUMNS = {
    "refused": ("abusers\nrefused\n%", 100, 1),
    "refused_last_month": ("in the\nlast\nmonth", 100, 1),
    "refused_ipv6": ("of\nIPv6", 100, 1),
    "ranges": ("/24s\nat the\nend", 1, 0),
    "addresses": ("IPv4\naddresses\nblocked", 1, 0),
    "seeders_honest_refused": ("honest\nrefused %:\nseeders", 100, 2),
    "downloaders_honest_refused": ("down-\nloaders", 100, 2),
}
_SCORES = ("AUC", "AUC for a\nstranger", "Brier", "AUC, earlier\nhalf", "AUC, later\nhalf")
_table = partial(Table, title_justify="left", caption_justify="left", box=box.SIMPLE_HEAD)


def scenario_table(results: Sequence["Result"]) -> Table:
    """One scenario's models. Good downloads carry their standard deviation over the seeds."""
    scenario = results[0].scenario
    seeds = len(results[0].seeds)
    table = _table(
        title=f"{plain(scenario.name)}: {scenario.peers} peers, {sum(scenario.gang_sizes())} "
        f"attackers, {scenario.cycles} cycles, {seeds} seed{'s' * (seeds > 1)}",
        caption="ideal: good downloads of an all-knowing chooser; blind: of a random one",
        padding=0,
    )
    table.add_column("model", no_wrap=True)
    for heading, _, _ in (*_COLUMNS.values(), ("ideal /\nblind %", 0, 0)):
        table.add_column(heading, justify="right", no_wrap=True)
    for result in results:
        cells = [_cell(result.mean(name), *_COLUMNS[name][1:]) for name in _COLUMNS]
        if seeds > 1:
            cells[0] += " ±" + _cell(result.spread("success"), 100, 1)
        bounds = (_cell(result.mean(name), 100, 0) for name in ("all_knowing", "blind"))
        table.add_row(plain(result.model.name), *cells, " / ".join(bounds))
    return table


def swarm_table(results: Sequence["SwarmResult"], abusers: str) -> Table:
    """`abusers` says where they come from."""
    swarm, runs, central = results[0]
    table = _table(
        title=f"{swarm.clients:,} clients, {plain(abusers)}, {swarm.honest:,} honest hosts, "
        f"{len(runs)} seed{'s' * (len(runs) > 1)}",
        caption="Abusers are those newly listed on IPv4 after the first 30 days. The honest hosts "
        "are simulated, and their meetings are those of the last month, when the attacks run.",
        padding=0,
    )
    table.add_column("scenario", no_wrap=True)
    for heading, _, _ in _SWARM_COLUMNS.values():
        table.add_column(heading, justify="right", no_wrap=True)
    rows = {"the central rule": central} | {one.swarm.name: one.summary() for one in results}
    for name, row in rows.items():
        table.add_row(name, *(_cell(row.get(key), *how[1:]) for key, how in _SWARM_COLUMNS.items()))
    return table


def swarm_catalogue(swarms: Iterable["Swarm"]) -> Table:
    table = _table("swarm", "")
    for swarm in swarms:
        table.add_row(swarm.name, swarm.story)
    return table


def write_swarm_csv(results: Sequence["SwarmResult"], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["scenario", "seed", *results[0].summary()])
    for swarm, runs, _ in results:
        for seed, run in runs.items():
            writer.writerow([swarm.name, seed, *run.values()])


def backtest_table(results: Sequence[Mapping[str, Any]]) -> Table:
    table = _table(
        title=f"{results[0]['ratings']:,} ratings, {results[0]['bad']:,} of them bad",
        caption="AUC: 1 is perfect and 0.5 is chance. Brier: lower is better.",
    )
    table.add_column("model")
    for heading in _SCORES:
        table.add_column(heading, justify="right")
    for result in sorted(results, key=lambda result: -(result["auc"] or 0)):
        figures = [result[name] for name in ("auc", "auc_stranger", "brier")]
        figures += [result[half]["auc"] for half in ("earlier_half", "later_half")]
        table.add_row(plain(result["model"]), *(_cell(figure, 1, 3) for figure in figures))
    return table


def catalogue(scenarios: Iterable["Scenario"]) -> Table:
    """Each scenario's attackers, with the settings that differ from their defaults."""
    table = _table("scenario", "attackers")
    for scenario in scenarios:
        lines = []
        for attack in scenario.attackers:
            usual = type(attack)(share=attack.share).as_table()
            unusual = [f", {k} = {v:g}" for k, v in attack.as_table().items() if v != usual[k]]
            what = (type(attack).__doc__ or "").partition("\n")[0]
            lines.append(f"{attack.share:.0%} {attack.kind}{''.join(unusual)}. {what}")
        table.add_row(scenario.name, "\n".join(lines))
    return table


def write_csv(results: Sequence["Result"], file: TextIO) -> None:
    """One row for each scenario, model and seed."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["scenario", "model", "seed", *results[0].runs[0].metrics])
    for result in results:
        names = [_inert(result.scenario.name), _inert(result.model.name)]
        for seed, run in zip(result.seeds, result.runs, strict=True):
            writer.writerow([*names, seed, *run.metrics.values()])


def _cell(value: float | None, scale: float, digits: int) -> str:
    return "-" if value is None else f"{value * scale:,.{digits}f}"


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + plain(text) if text.lstrip().startswith(tuple("=+-@")) else plain(text)
