"""Defines `trustnode backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from trustnode.cli.file_options import FileOptions, load
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.lab_tables import backtest_table
from trustnode.cli.options import Parameters, parse_parameters
from trustnode.cli.output import note, out, progress
from trustnode.cli.simulate import Jobs, Models

commands = Commands()


@commands.command()
def backtest(
    file: Annotated[Path, typer.Argument(help="Ratings: rater, subject, score and time.")],
    options: FileOptions,
    models: Models = None,
    parameters: Parameters = None,
    jobs: Jobs = None,
) -> Answer:
    """Find which model would have worked on your ratings, predicting each from the past alone."""
    from trustnode.lab import backtest as lab
    from trustnode.lab.simulate import select_models

    chosen = select_models(models or [], parse_parameters(parameters))
    rows = load(file, options).rows
    with progress("ratings", len(rows) * len(chosen)) as advance:
        results = lab.backtest(rows, chosen, jobs, advance)
    if results[0]["auc"] is None:
        note("There is no AUC: it needs both good and bad ratings. Is the --scale right?")
    elif len({row.at for row in rows}) == 1 and rows[0].at is not None:
        note("All rows have the same time, so none has a past to be predicted from.")
    yield results[0] if len(results) == 1 else {"ratings": len(rows), "models": results}
    out.print(backtest_table(results))
