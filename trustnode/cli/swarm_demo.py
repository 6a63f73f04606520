"""`trustnode demo --bittorrent`."""

from typing import Any

import typer

from trustnode.cli.output import note, out, print_json


def show_swarm_demo(as_json: bool) -> None:
    import uvloop

    from trustnode.lab.swarm_demo import run_swarm_demo

    result = uvloop.run(run_swarm_demo(note))
    (print_json if as_json else _print)(result)
    if not result["intact"]:
        raise typer.Exit(1)


def _print(result: dict[str, Any]) -> None:
    from rich.table import Column, Table

    names = "Downloader", "Corrupt bytes without", "With the overlay", "Poisoners kept out"
    table = Table(*(Column(name, justify="right") for name in names), box=None, pad_edge=False)
    for number, (alone, shared) in enumerate(zip(result["without"], result["with"], strict=True)):
        corrupt = (f"{one['corrupt_bytes']:,}" for one in (alone, shared))
        kept_out = f"{shared['poisoners_kept_out']} of {result['poisoners']}"
        table.add_row(str(number + 1), *corrupt, kept_out)
    without, shared = result["corrupt_bytes_without"], result["corrupt_bytes_with"]
    fall = f" ({1 - shared / without:.0%} less)" if without else ""
    out.print("", table, "", sep="\n")
    out.print(f"Corrupt bytes after the first downloader: {without:,} → {shared:,}{fall}")
    out.print(
        f"Honest seeders blocked, with {result['slanderers']} raters slandering them: "
        f"{result['honest_blocked']}"
    )
    out.print(f"Every file intact: {'yes' if result['intact'] else 'NO'}")
