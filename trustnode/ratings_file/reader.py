"""Reads a ratings file whole or not at all: its text, then its table, columns and values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from protocols.errors import InvalidInput
from protocols.records.ratings import DEFAULT_CONTEXT, canonical_context, canonical_subject
from trustnode.ratings_file.block_lists import NO_RATING, is_list_line, refuse_block_list
from trustnode.ratings_file.cells import bad_row
from trustnode.ratings_file.columns import find_columns
from trustnode.ratings_file.decoding import read_text
from trustnode.ratings_file.export import Extras, extra_columns, extras_of, unescaped
from trustnode.ratings_file.header import split_header
from trustnode.ratings_file.parties import read_names
from trustnode.ratings_file.scales import read_scores
from trustnode.ratings_file.table import split_table
from trustnode.ratings_file.times import read_times


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the text of the flag of that name. None leaves it to the file."""

    columns: str | None = None
    scale: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    delimiter: str | None = None


class Row(NamedTuple):
    rater: str  # "" in a user's own ratings that have no rater column
    subject: str
    score: float  # 0..1
    at: float | None  # Unix seconds; None in every row of a file without times
    context: str
    line: int
    extras: Extras | None = None  # in a node's export of its own ratings


@dataclass(frozen=True)
class RatingsFile:
    rows: list[Row]  # by time, and in the file's order where times are equal or absent
    self_ratings: int  # skipped
    notes: list[str]  # how the file was read, for the user


def read_ratings(
    path: Path, options: ReadOptions | None = None, *, own: bool = False
) -> RatingsFile:
    """Returns at least one rating, or raises InvalidInput.

    `own` is for a user's own ratings, which need no rater column.
    """
    try:
        return _read(path, options or ReadOptions(), own)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None


def _read(path: Path, options: ReadOptions, own: bool) -> RatingsFile:
    notes: list[str] = []
    text = read_text(path, options.encoding, notes)
    if own:
        refuse_block_list(text, scale_given=options.scale is not None)
    table = split_table(text, options.delimiter)
    names, records = split_header(table, notes)
    layout = find_columns(names, records, options.columns, own, notes)
    lines = [record.line for record in records]
    cells = {role: [record.cell(index) for record in records] for role, index in layout.items()}
    extras: list[Extras | None] = [None] * len(lines)
    if own and (columns := extra_columns(names)):
        extras = [extras_of(columns, record) for record in records]
        for role in cells.keys() & {"subject", "context"}:
            cells[role] = [unescaped(cell) for cell in cells[role]]
    needed = cells.keys() - {"context", "clock"}
    if gaps := [(cells[role].index(""), role) for role in needed if "" in cells[role]]:
        index, role = min(gaps)
        raise bad_row(lines[index], f"the {role} is missing")

    def names_in(role: str, spell: Callable[[str], str], absent: str = "") -> list[str]:
        return read_names(cells[role], lines, spell) if role in cells else [absent] * len(lines)

    raters = names_in("rater", partial(canonical_subject, what="rater"))
    subjects = names_in("subject", _own_subject if own else canonical_subject)
    contexts = names_in(
        "context", lambda c: canonical_context(c or DEFAULT_CONTEXT), DEFAULT_CONTEXT
    )
    score_name = names[layout["score"]] if layout["score"] < len(names) else ""
    scores = read_scores(cells["score"], lines, score_name, options.scale, own, notes)
    if "clock" in cells:
        cells["time"] = [" ".join(both) for both in zip(cells["time"], cells["clock"], strict=True)]
    times: Sequence[float | None] = [None] * len(lines)
    if "time" in cells:
        times = read_times(cells["time"], lines, options.time_unit, options.date_order, notes)

    every = map(Row, raters, subjects, scores, times, contexts, lines, extras)
    rows = sorted((row for row in every if row.rater != row.subject), key=lambda row: row.at or 0)
    if not rows:
        raise InvalidInput("the file holds only self-ratings, and those do not count")
    if self_ratings := len(lines) - len(rows):
        notes.append(f"self-ratings skipped: {self_ratings:,}")
    return RatingsFile(rows, self_ratings, notes)


def _own_subject(cell: str) -> str:
    subject = canonical_subject(cell)
    if is_list_line(subject):
        raise InvalidInput(f"{subject!r} {NO_RATING}")
    return subject
