"""`trustnode simulate`."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer
from rich.table import Table

from overlay.store.datadir import user_path
from trustnode.cli.lab_tables import (
    catalogue,
    scenario_table,
    swarm_catalogue,
    swarm_table,
    write_csv,
    write_swarm_csv,
)
from trustnode.cli.options import Json, Parameters, parse_parameters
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
    from trustnode.lab.bans.scenarios import SWARMS, is_swarm
    from trustnode.lab.market.scenario import SCENARIOS, select_scenarios

    if show:
        if as_json:
            print_json([scenario.describe() for scenario in SCENARIOS.values()])
        else:
            out.print(catalogue(SCENARIOS.values()), swarm_catalogue(SWARMS.values()))
        return
    if any("=" not in pair for pair in settings or ()):
        raise typer.BadParameter("--set takes NAME=VALUE")
    csv = csv and user_path(csv, "the CSV file")
    plots = plots and user_path(plots, "the folder for plots")
    if csv == _PIPE and as_json:
        raise typer.BadParameter("--json and --csv - cannot share standard output")
    if scenarios and any(map(is_swarm, scenarios)):
        if models or parameters or plots:
            raise typer.BadParameter(
                "a swarm runs the block policy: no --model, --param or --plots"
            )
        changes = parse_parameters(settings) | _given(clients=peers, meetings=cycles)
        _simulate_swarms(scenarios, changes, range(seed, seed + seeds), jobs, as_json, csv)
        return
    changes = parse_parameters(settings) | _given(peers=peers, cycles=cycles)
    markets = select_scenarios(scenarios or ["mixed"], changes)
    chosen = lab.select_models(models or [], parse_parameters(parameters))
    if plots:  # whatever can fail does so before the long run
        from trustnode.lab.plots import write_plots

        plots.mkdir(parents=True, exist_ok=True)
    _check_writable(csv)
    with progress("cycles", sum(m.cycles for m in markets) * len(chosen) * seeds) as advance:
        results = lab.simulate(markets, chosen, range(seed, seed + seeds), jobs, advance)
    tables = map(scenario_table, lab.by_scenario(results))
    _show(results, tables, write_csv, as_json, csv)
    if plots:
        note(f"Drew {len(write_plots(results, plots))} plots in {plots}")


def _simulate_swarms(
    names: list[str],
    changes: dict[str, object],
    seeds: range,
    jobs: int | None,
    as_json: bool,
    csv: Path | None,
) -> None:
    from trustnode.lab.bans.results import made_up_for, simulate_swarms
    from trustnode.lab.bans.scenarios import select_swarms
    from trustnode.lab.bans.sightings import read_sightings

    files = [name for name in names if name != Path(name).stem and not name.endswith(".toml")]
    if len(files) > 1:
        raise typer.BadParameter("a swarm replays one file of abusers")
    swarms = select_swarms([name for name in names if name not in files], changes)
    if files:
        days = read_sightings(user_path(files[0], "the file of abusers"))
        abusers = f"{sum(map(len, days)):,} sightings of abusers in {Path(files[0]).name}"
    else:
        days = made_up_for(swarms[0], seeds.start)
        abusers = "made-up abusers (name a file to replay real ones)"
    _check_writable(csv)
    with progress("days", len(days) * len(swarms) * len(seeds)) as advance:
        results = simulate_swarms(swarms, days, seeds, jobs, advance)
    _show(results, [swarm_table(results, abusers)], write_swarm_csv, as_json, csv)


def _show(
    results: Sequence[Any],
    tables: Iterable[Table],
    write: Callable[[Any, TextIO], None],
    as_json: bool,
    csv: Path | None,
) -> None:
    if as_json:
        print_json({"results": [result.describe() for result in results]})
    elif csv == _PIPE:
        write(results, sys.stdout)
    else:
        out.print(*tables)
    if csv and csv != _PIPE:
        with csv.open("w", encoding="utf-8", newline="") as file:
            write(results, file)


def _check_writable(csv: Path | None) -> None:
    if csv and csv != _PIPE:
        csv.open("a").close()


def _given(**sizes: int | None) -> dict[str, object]:
    return {name: size for name, size in sizes.items() if size is not None}
