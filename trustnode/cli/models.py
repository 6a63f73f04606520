"""Defines `trustnode models`."""

from typing import Annotated

import typer

from trustnode.catalogue import ModelInfo, catalogue, describe
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.output import note, out, plain, print_table

commands = Commands()


@commands.command()
def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Explain this model's parameters.")
    ] = None,
) -> Answer:
    """List the trust models, with their parameters and the cost of a query."""
    if name is None:
        yield (entries := catalogue())
        headings = "Model", "Reads", "On a node", "What it does, and its parameters"
        print_table(headings, list(map(_overview_row, entries)), numbers=["Reads"])
        note("Reads: the most DHT keys that a query fetches. More: trustnode models MODEL")
    else:
        yield (entry := describe(name))
        _print_model(entry)


def _overview_row(entry: ModelInfo) -> list[str]:
    name = plain(entry["name"])
    if "error" in entry:
        return [name, "", "", plain(entry["error"])]
    parameters = " ".join(f"{p['name']}={_shown(p['default'])}" for p in entry["parameters"])
    return [
        f"{name}\n(default)" if entry["default"] else name,
        "all" if entry["reads"] is None else str(entry["reads"]),
        "yes" if entry["runs_on_node"] else "no",
        f"{plain(entry['summary'])}\n{plain(parameters)}".strip() + "\n",
    ]


def _print_model(entry: ModelInfo) -> None:
    out.print(plain(f"{entry['name']}: {entry['summary']}"))
    if entry["runs_on_node"]:
        out.print(f"Runs on a node and in a Ledger. DHT reads a query: at most {entry['reads']}.\n")
    else:
        out.print("Needs all ratings at once, so it runs in a Ledger only.\n")
    rows = [
        list(map(plain, (spec["name"], _shown(spec["default"]), spec["range"], spec["meaning"])))
        for spec in entry["parameters"]
    ]
    print_table(("Parameter", "Default", "Range", "Meaning"), rows, "It has no parameters.")


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
