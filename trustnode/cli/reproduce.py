"""Defines `trustnode reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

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
    from trustnode.lab.plots import draw_panels, plot_folder

    experiments = lab.plan(papers or ())
    plots = plots and plot_folder(plots)
    with progress("Experiments", len(experiments)) as advance:
        findings, panels = lab.reproduce(experiments, quick, jobs, advance)
    if json:
        rows = [{"paper": paper, **asdict(one)} for paper in findings for one in findings[paper]]
        print_json({"quick": quick, "findings": rows})
    else:
        for paper in findings:
            table = Table("Figure", "Published", "Ours", "Reproduced", title=paper, show_lines=True)
            for one in findings[paper]:
                table.add_row(one.claim, one.published, one.ours, "yes" if one.reproduced else "no")
            out.print(table)
    if plots:
        for paper in panels:
            note(f"Wrote {draw_panels(panels[paper], plots / f'{paper}.png')}")
    if quick:
        note("These sizes are far below the papers', so the verdicts mean little.")
