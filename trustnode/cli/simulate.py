"""Defines `trustnode simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Table

from overlay.store.datadir import user_path
from trustnode.cli.lab_tables import market_table, swarm_table, write_csv
from trustnode.cli.options import Encoding, Json, Parameters, parse_parameters
from trustnode.cli.output import note, out, print_json, progress

commands = typer.Typer()

Models = Annotated[
    list[str] | None,
    typer.Option("--model", "-m", metavar="NAME", help="A model, several with commas, or `all`."),
]
Jobs = Annotated[
    int | None, typer.Option(min=1, help="Processes to use.", show_default="all cores")
]

_PIPE = Path("-")


@commands.command()
def simulate(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="Built-in scenarios (see --list), TOML files, or `all`. Or `swarms`, and "
            "perhaps a CSV file of abusers to replay: date, address, new.",
            show_default="mixed",
        ),
    ] = None,
    models: Models = None,
    parameters: Parameters = None,
    peers: Annotated[int | None, typer.Option(help="Peers, attackers included.")] = None,
    cycles: Annotated[int | None, typer.Option(help="Downloads by each peer.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Any other market setting. Repeatable."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The first seed.")] = 0,
    seeds: Annotated[int, typer.Option(min=1, max=10_000, help="How many seeds to run.")] = 3,
    encoding: Encoding = None,
    jobs: Jobs = None,
    as_json: Json = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row for each run; - prints them.")
    ] = None,
    plots: Annotated[Path | None, typer.Option(metavar="DIR", help="Draw PNG plots here.")] = None,
    show: Annotated[bool, typer.Option("--list", help="List the built-in scenarios.")] = False,
) -> None:
    """Run trust models in a seeded file-sharing market under attack, or shared bans in a swarm."""
    from trustnode.lab import simulate as lab
    from trustnode.lab.bans.scenarios import is_swarm, select_swarms
    from trustnode.lab.market.scenario import select_scenarios
    from trustnode.lab.plots import draw_markets, plot_folder

    if show:
        _list_scenarios(as_json)
        return
    if any("=" not in pair for pair in settings or ()):
        raise typer.BadParameter("--set takes NAME=VALUE")
    if csv == _PIPE and as_json:
        raise typer.BadParameter("--json and --csv - cannot share standard output")
    seed_range = range(seed, seed + seeds)
    if scenarios and any(map(is_swarm, scenarios)):
        if models or parameters or plots:
            raise typer.BadParameter("a swarm runs no model: drop --model, --param and --plots")
        changes = parse_parameters(settings) | _given(clients=peers, meetings=cycles)
        swarms, days, abusers = select_swarms(scenarios, changes, seed, encoding)
        csv = csv and _writable(csv)
        with progress("days", len(days) * len(swarms) * seeds) as advance:
            results = lab.simulate_swarms(swarms, days, seed_range, jobs, advance)
        tables = [swarm_table(results, abusers)]
    else:
        changes = parse_parameters(settings) | _given(peers=peers, cycles=cycles)
        markets = select_scenarios(scenarios or ["mixed"], changes, encoding)
        chosen = lab.select_models(models or [], parse_parameters(parameters))
        plots = plots and plot_folder(plots)
        csv = csv and _writable(csv)
        with progress("cycles", sum(m.cycles for m in markets) * len(chosen) * seeds) as advance:
            groups = lab.simulate(markets, chosen, seed_range, jobs, advance)
        results = [result for group in groups for result in group]
        tables = list(map(market_table, groups, [sum(m.gang_sizes()) for m in markets]))

    if as_json:
        print_json({"results": results})
    elif csv == _PIPE:
        write_csv(results, sys.stdout)
    else:
        out.print(*tables)
    if csv and csv != _PIPE:
        with csv.open("w", encoding="utf-8", newline="") as file:
            write_csv(results, file)
    if plots:
        note(f"Drew {len(draw_markets(groups, plots))} plots in {plots}")


def _list_scenarios(as_json: bool) -> None:
    from trustnode.lab.bans.scenarios import SWARMS
    from trustnode.lab.market.scenario import SCENARIOS

    if as_json:
        print_json([scenario.describe() for scenario in SCENARIOS.values()])
        return
    markets = Table("scenario", "attackers", box=box.SIMPLE_HEAD)
    for name, scenario in SCENARIOS.items():
        markets.add_row(name, "\n".join(attack.summary() for attack in scenario.attackers))
    swarms = Table("swarm", "", box=box.SIMPLE_HEAD)
    for name, swarm in SWARMS.items():
        swarms.add_row(name, swarm.summary)
    out.print(markets, swarms)


def _writable(csv: Path) -> Path:
    """Tries the file now, so that it does not fail after the long run."""
    if csv != _PIPE:
        csv = user_path(csv, "the CSV file")
        csv.open("a").close()
    return csv


def _given(**sizes: int | None) -> dict[str, object]:
    return {name: size for name, size in sizes.items() if size is not None}
