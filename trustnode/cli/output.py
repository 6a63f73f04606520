"""Results go to standard output; progress and notes go to standard error."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from trustnode.printable import plain as plain

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def say(text: str) -> None:
    out.print(plain(text), soft_wrap=True)


def note(text: str) -> None:
    err.print(plain(text), soft_wrap=True)


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False, default=asdict))


def print_table(
    headings: Sequence[str],
    rows: Sequence[Sequence[str | Text]],
    if_empty: str = "",
    numbers: Sequence[str] = (),
) -> None:
    """Aligns the columns that `numbers` names to the right. The caller makes the cells `plain`."""
    columns = [
        Column(name, justify="right" if name in numbers else "left", overflow="fold")
        for name in headings
    ]
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    out.print(table if rows else if_empty)


def local_time(seconds: float, exact: bool = False) -> str:
    form = "%Y-%m-%d %H:%M:%S %Z" if exact else "%Y-%m-%d %H:%M %Z"
    return datetime.fromtimestamp(seconds, UTC).astimezone().strftime(form)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Shows a progress bar, and yields the function that advances it."""
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.advance(task, steps)
