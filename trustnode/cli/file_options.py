"""Defines the flags that say how to read a ratings file, for every command that takes one."""

from pathlib import Path
from typing import Annotated

import typer

from overlay.store.datadir import user_path
from trustnode.cli.flags import Flags
from trustnode.cli.output import note
from trustnode.ratings_file import RatingsFile, ReadOptions, read_ratings

_FLAGS = {  # a field of ReadOptions: its placeholder and help
    "columns": ("ROLES", "In order, as rater,subject,-,score,time; or as rater=NAME,score=NUMBER."),
    "scale": ("SCALE", "signed, stars, percent, good/bad, or LOW..HIGH such as 0..1."),
    "date_order": ("ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    "time_unit": ("UNIT", "s, ms or spreadsheet, for times that are numbers."),
    "encoding": ("NAME", "The text encoding, such as cp1251."),
    "delimiter": ("TEXT", "What separates cells: a character, tab or space."),
}


def _option(name: str, metavar: str, text: str) -> object:
    flag = "--" + name.replace("_", "-")
    panel = "Reading the file (found from the file unless given)"
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)
    return Annotated[str | None, option]


_OPTIONS = {name: _option(name, *words) for name, words in _FLAGS.items()}
FileOptions = Annotated[ReadOptions, Flags(ReadOptions, _OPTIONS)]


def load(path: Path, options: ReadOptions, own: bool = False) -> RatingsFile:
    """Reads the file, and tells the user on standard error how it was read."""
    ratings = read_ratings(user_path(path, "the ratings file"), options, own=own)
    for line in ratings.notes:
        note(line)
    return ratings
