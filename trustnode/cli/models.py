"""`trustnode models`."""

from typing import Annotated

import typer
from rich.table import Column, Table

from trustnode.catalogue import Model, catalogue, describe
from trustnode.cli.options import Json
from trustnode.cli.output import note, out, plain, print_json

commands = typer.Typer()


@commands.command()
def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Explain this model's parameters.")
    ] = None,
    json: Json = False,
) -> None:
    """List the trust models, with their parameters and the cost of a query."""
    if json:
        print_json(catalogue() if name is None else describe(name))
    elif name is None:
        out.print(_overview(catalogue()))
        note("Reads: the most DHT keys that a query fetches. More: trustnode models MODEL")
    else:
        _print_model(describe(name))


def _overview(entries: list[Model]) -> Table:
    table = Table(
        Column("Model", overflow="fold"),
        Column("Reads", justify="right"),
        "On a node",
        "What it does, and its parameters",
        box=None,
        pad_edge=False,
    )
    for entry in entries:
        name = plain(entry["name"])
        if "error" in entry:
            table.add_row(name, "", "", plain(entry["error"]))
            continue
        parameters = " ".join(f"{p['name']}={_shown(p['default'])}" for p in entry["parameters"])
        table.add_row(
            f"{name}\n(default)" if entry["default"] else name,
            "all" if entry["reads"] is None else str(entry["reads"]),
            "yes" if entry["runs_on_node"] else "no",
            f"{plain(entry['summary'])}\n{plain(parameters)}".strip() + "\n",
        )
    return table


def _print_model(entry: Model) -> None:
    out.print(plain(f"{entry['name']}: {entry['summary']}"))
    if entry["runs_on_node"]:
        out.print(f"Runs on a node and in a Ledger. DHT reads a query: at most {entry['reads']}.\n")
    else:
        out.print("Needs all ratings at once, so it runs in a Ledger only.\n")
    table = Table("Parameter", "Default", "Range", "Meaning", box=None, pad_edge=False)
    for spec in entry["parameters"]:
        row = spec["name"], _shown(spec["default"]), spec["range"], spec["meaning"]
        table.add_row(*map(plain, row))
    out.print(table if entry["parameters"] else "It has no parameters.")


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
