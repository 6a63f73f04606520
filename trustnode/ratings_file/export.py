"""Writes the CSV file of a node's own ratings, which `import` reads back."""

import csv
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple, TextIO

from protocols.records.ratings import CAUSES
from trustnode.printable import plain
from trustnode.ratings_file.cells import bad_row, parse_score
from trustnode.ratings_file.table import TableRow

EXTRAS = ("cause", "lasting", "private")

_MARK = "'"  # before text that a spreadsheet would run, or that had to be escaped
_ESCAPE = re.compile(r"\\(?:[\\nrt]|x[\da-f]{2}|u[\da-f]{4}|U00(?:0[\da-f]|10)[\da-f]{4})")


class Extras(NamedTuple):
    cause: str | None
    lasting: bool
    private: bool


def write_ratings(ratings: Iterable[Mapping[str, Any]], file: TextIO) -> None:
    """The time comes first, so that no subject can make its row look like a comment."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", "subject", "score", "context", *EXTRAS])
    for rating in ratings:
        time = f"{datetime.fromtimestamp(rating['at'], UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        subject = _escaped(rating["subject"])
        flags = ["yes" if rating[name] else "no" for name in ("lasting", "private")]
        row = [time, subject, rating["score"], _escaped(rating["context"]), rating["cause"]]
        writer.writerow([*row, *flags])


def extra_columns(names: list[str]) -> dict[str, int]:
    """Finds the columns of EXTRAS, if the file is an export. It may have been edited."""
    found = {name: index for index, name in enumerate(map(str.casefold, names)) if name in EXTRAS}
    return found if "private" in found and len(found) > 1 else {}


def unescaped(cell: str) -> str:
    if not cell.startswith(_MARK):
        return cell
    return _ESCAPE.sub(lambda match: match[0].encode().decode("unicode_escape"), cell[1:])


def extras_of(columns: Mapping[str, int], row: TableRow) -> Extras:
    cause, *flags = (row.cell(columns[n]).casefold() if n in columns else "" for n in EXTRAS)
    if cause and cause not in CAUSES:
        raise bad_row(row.line, f"the cause {cause[:40]!r} is none of {', '.join(CAUSES)}")
    answers = [parse_score(flag or "no") for flag in flags]
    if not all(answer and answer.value in (0, 1) for answer in answers):
        raise bad_row(row.line, "lasting and private must be yes or no")
    lasting, private = (bool(answer and answer.value) for answer in answers)
    return Extras(cause or None, lasting, private)


def _escaped(text: str) -> str:
    if text.isprintable() and not text.startswith((*"=+-@", _MARK)):
        return text
    return _MARK + plain(text.replace("\\", "\\\\"))
