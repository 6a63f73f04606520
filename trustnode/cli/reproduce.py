"""`trustnode reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from overlay.store.datadir import user_path
from trustnode.cli.options import Json
from trustnode.cli.output import note, out, print_json, progress
from trustnode.cli.simulate import Jobs

commands = typer.Typer()


@commands.command()
def reproduce(
    papers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PAPER]...", help="runtrust, codytrust, fctrust, sttm or tmrr. Default: all."
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Tiny sizes: a check that it runs, in seconds.")
    ] = False,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw each paper's figures into this folder.")
    ] = None,
    jobs: Jobs = None,
    json: Json = False,
) -> None:
    """Rerun the papers' experiments, and set each published figure beside ours."""
    from trustnode.lab import reproduce as lab

    tasks = lab.plan(papers or (), quick)
    if plots is not None:
        from trustnode.lab.reproduce.figures import draw

        plots = user_path(plots, "the folder for plots")
        plots.mkdir(parents=True, exist_ok=True)
    with progress("Experiments", len(tasks)) as advance:
        outcomes = lab.reproduce(tasks, jobs, advance)
    if json:
        findings = [{"paper": p, **asdict(f)} for p, o in outcomes.items() for f in o.findings]
        print_json({"quick": quick, "findings": findings})
    else:
        for paper, outcome in outcomes.items():
            table = Table("Figure", "Published", "Ours", "Reproduced", title=paper, show_lines=True)
            for found in outcome.findings:
                verdict = "yes" if found.reproduced else "no"
                table.add_row(found.claim, found.published, found.ours, verdict)
            out.print(table)
    if plots is not None:
        for paper, outcome in outcomes.items():
            note(f"Wrote {draw(outcome.panels, plots / f'{paper}.png')}")
    if quick:
        note("These sizes are far below the papers', so the verdicts mean little.")
