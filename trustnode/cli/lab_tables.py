"""Prints the results of simulations and backtests as tables and CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from rich import box
from rich.table import Column, Table

from protocols.plurals import counted
from trustnode.cli.output import plain

Result = Mapping[str, Any]  # as --json prints it


def table_of(rows: Sequence[Mapping[str, Any]], **style: Any) -> Table:
    """Makes a table whose headings are the rows' keys. The first column names a row."""
    first, *rest = rows[0]
    columns = [Column(heading, justify="right", no_wrap=True) for heading in rest]
    left: dict[str, Any] = {"box": box.SIMPLE_HEAD, "title_justify": "left"}
    table = Table(Column(first, overflow="fold"), *columns, caption_justify="left", **left | style)
    for row in rows:
        table.add_row(*row.values())
    return table


def market_table(results: Sequence[Result], attackers: int) -> Table:
    """Shows one scenario's models. Good downloads carry their standard deviation over the seeds."""
    settings = results[0]["settings"]
    title = (
        f"{plain(settings['name'])}: {settings['peers']} peers, {attackers} attackers, "
        f"{settings['cycles']} cycles, {counted(len(results[0]['runs']), 'seed')}"
    )
    caption = "ideal: good downloads of an all-knowing chooser; blind: of a random one"
    return table_of(list(map(_market_row, results)), title=title, caption=caption, padding=0)


def _market_row(result: Result) -> dict[str, str]:
    spread = f" ±{_percent(result['spread']['success'], 1)}" if len(result["runs"]) > 1 else ""
    return {
        "model": plain(result["model"]),
        "good %": _percent(result["success"], 1) + spread,
        "false\nalarms %": _percent(result["false_alarms"]),
        "misses %": _percent(result["misses"]),
        "trust\nerror": _number(result["trust_error"], 2),
        "newcomer\nshare": _number(result["newcomer_share"], 2),
        "load\nbalance": _number(result["load_balance"], 2),
        "kB\nstored": _number(result["bytes_stored"] / 1000),
        "ideal /\nblind %": f"{_percent(result['all_knowing'])} / {_percent(result['blind'])}",
    }


def swarm_table(results: Sequence[Result], abusers: str) -> Table:
    """Shows the swarms beside the central rule. `abusers` says where those come from."""
    settings = results[0]["settings"]
    title = (
        f"{settings['clients']:,} clients, {plain(abusers)}, {settings['honest']:,} honest hosts, "
        f"{counted(len(results[0]['runs']), 'seed')}"
    )
    caption = (
        "Abusers are those newly listed on IPv4 after the first 30 days. The honest hosts "
        "are simulated, and their meetings are those of the last month, when the attacks run."
    )
    rows = [
        {
            "scenario": row["scenario"],
            "abusers\nrefused\n%": _percent(row["refused"], 1),
            "in the\nlast\nmonth": _percent(row["refused_last_month"], 1),
            "of\nIPv6": _percent(row["refused_ipv6"], 1),
            "/24s\nat the\nend": _number(row["ranges"]),
            "IPv4\naddresses\nblocked": _number(row["addresses"]),
            "honest\nrefused %:\nseeders": _percent(row.get("seeders_honest_refused"), 2),
            "down-\nloaders": _percent(row.get("downloaders_honest_refused"), 2),
        }
        for row in ({"scenario": "the central rule", **results[0]["central"]}, *results)
    ]
    return table_of(rows, title=title, caption=caption, padding=0)


def backtest_table(results: Sequence[Result]) -> Table:
    rows = [
        {
            "model": plain(result["model"]),
            "AUC": _number(result["auc"], 3),
            "AUC for a\nstranger": _number(result["auc_stranger"], 3),
            "Brier": _number(result["brier"], 3),
            "AUC, earlier\nhalf": _number(result["earlier_half"]["auc"], 3),
            "AUC, later\nhalf": _number(result["later_half"]["auc"], 3),
        }
        for result in sorted(results, key=lambda result: -(result["auc"] or 0))
    ]
    title = f"{results[0]['ratings']:,} ratings, {results[0]['bad']:,} of them bad"
    caption = "AUC: 1 is perfect and 0.5 is chance. Brier: lower is better."
    return table_of(rows, title=title, caption=caption)


def write_csv(results: Iterable[Result], file: TextIO) -> None:
    """Writes a row for each run: each scenario, model and seed."""
    rows = [
        {name: _inert(result[name]) for name in ("scenario", "model") if name in result} | run
        for result in results
        for run in result["runs"]
    ]
    writer = csv.DictWriter(file, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _number(value: float | None, digits: int = 0) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def _percent(share: float | None, digits: int = 0) -> str:
    return _number(share and share * 100, digits)


def _inert(text: str) -> str:
    """Returns text that a spreadsheet will not run as a formula."""
    return "'" + plain(text) if text.lstrip().startswith(tuple("=+-@")) else plain(text)
