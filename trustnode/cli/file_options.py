"""The flags that say how to read a ratings file, for every command that takes one."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from overlay.store.datadir import user_path
from trustnode.cli.output import note
from trustnode.ratings_file import RatingsFile, ReadOptions, read_ratings

_Result = TypeVar("_Result")

_FLAGS = {  # a field of ReadOptions: its placeholder and help
    "columns": ("ROLES", "In order, as rater,subject,-,score,time; or as rater=NAME,score=NUMBER."),
    "scale": ("SCALE", "signed, stars, percent, good/bad, or LOW..HIGH such as 0..1."),
    "date_order": ("ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    "time_unit": ("UNIT", "s, ms or spreadsheet, for times that are numbers."),
    "encoding": ("NAME", "The text encoding, such as cp1251."),
    "delimiter": ("TEXT", "What separates cells: a character, tab or space."),
}


def with_file_options(command: Callable[..., _Result]) -> Callable[..., _Result]:
    """Put the flags in place of a command's `options: ReadOptions`. Goes below `@….command()`."""

    @wraps(command)
    def wrapper(**arguments: Any) -> _Result:
        options = ReadOptions(**{name: arguments.pop(name) for name in _FLAGS})
        return command(**arguments, options=options)

    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "options"]
    for name, (metavar, text) in _FLAGS.items():
        flag = "--" + name.replace("_", "-")
        panel = "Reading the file (found from the file unless given)"
        option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)
        kind, annotation = inspect.Parameter.KEYWORD_ONLY, Annotated[str | None, option]
        parameters.append(inspect.Parameter(name, kind, default=None, annotation=annotation))
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def load(path: Path, options: ReadOptions, own: bool = False) -> RatingsFile:
    """Read the file, and tell the user on standard error how it was read."""
    ratings = read_ratings(user_path(path, "the ratings file"), options, own=own)
    for line in ratings.notes:
        note(line)
    return ratings
