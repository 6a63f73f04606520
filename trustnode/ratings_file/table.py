"""Splits text into rows of cells, and sets comments and empty rows aside."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import SHEET_ERROR, bad_row, parse_score
from trustnode.ratings_file.dates import SPACED_DATE, is_date
from trustnode.ratings_file.names import is_header

MAX_LINES = 2_000_000  # a row takes some 600 bytes while it is read, however short it is
MAX_CELLS = 16_000_000  # and a cell some 60
MAX_LINE = 128 << 10  # characters: the most that Python's csv module takes in a cell
MAX_COLUMNS = 1000  # each is sampled to find out what it holds
SAMPLE = 200  # rows that decide the delimiter, and what a column holds

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", "::", "，", SPACES)  # on equal evidence the first wins
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_RULE = r"[|+: ]*+[-=]{3}[-=|+: ]*+$"  # under the header of a Markdown or SQL table
_COMMENT = re.compile(rf'\s*+(?!{SHEET_ERROR})(?:#|%|//\s|"#\s|```|{_RULE})')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)  # Excel's first line
_SPACED_CELL = re.compile(rf'"((?:[^"]|"")*)"(?!\S)|({SPACED_DATE}(?!\S)|\S+)', re.I)
_SPACED_NUMBERS = re.compile(r"\d+(?: +[-+.\d]+)+")
_SEPARATING_COMMA = re.compile(r"(?<!\d),|,(?!\d)|,\d+,")


class TableRow(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without empty ones at the end

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class TextTable(NamedTuple):
    rows: list[TableRow]
    comments: dict[int, str]  # by line, without the comment mark
    delimiter: str


def split_table(text: str, delimiter: str | None = None) -> TextTable:
    """Splits the text at `delimiter`, or else at the one that it seems to have."""
    if text.count("\n") > MAX_LINES:
        raise InvalidInput(f"more than {MAX_LINES:,} lines; split the file")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        raise bad_row(lines.index(longest) + 1, f"more than {MAX_LINE:,} characters")
    if delimiter is not None:
        delimiter = _NAMED.get(delimiter.lower().removesuffix("s"), delimiter)
        if not delimiter or set(delimiter) & set('"\r\n'):
            raise InvalidInput("--delimiter takes the text between cells, or tab, or space")
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0] = ""
        delimiter = delimiter or declared[1].replace('"', ",")
    delimiter = delimiter or _find_delimiter(lines)
    spaced = delimiter == SPACES
    if (sum(len(line.split()) for line in lines) if spaced else text.count(delimiter)) > MAX_CELLS:
        raise InvalidInput(f"more than {MAX_CELLS:,} cells; split the file, or drop columns")
    return _split_lines(lines, delimiter)


def cells_in(line: str, delimiter: str) -> list[str]:
    """Returns the cells of one line, or none if a quote is left open."""
    with suppress(csv.Error):
        return _split_row(line, delimiter, ())
    return []


def is_value(cell: str) -> bool:
    """Tells whether a cell is a number, a score or a date, which a column's name is not."""
    return parse_score(cell) is not None or is_date(cell)


def _split_lines(lines: list[str], delimiter: str) -> TextTable:
    table = TextTable([], {}, delimiter)
    numbered = enumerate(lines, 1)

    def shape(line: str) -> list[bool]:
        return [is_value(cell) for cell in line.split(delimiter, MAX_COLUMNS)]

    def following(first: str) -> Iterator[str]:
        """Feeds a quoted cell its further lines, but never one that looks like a row of its own."""
        values = shape(first)
        for _, line in numbered:
            if len(values) > 2 and any(values) and shape(line) == values:
                break
            yield line
        raise csv.Error

    for number, line in numbered:
        heads_row_numbers = line.startswith(("#,", "#;", "#|")) and not table.rows
        if _COMMENT.match(line) and not (heads_row_numbers and is_header(line.split(delimiter))):
            table.comments[number] = line.strip().lstrip('"#%/ \t')
            continue
        try:
            cells = _split_row(line, delimiter, following(line))
        except csv.Error:
            raise bad_row(number, "a quoted cell is not closed where the cell ends") from None
        if len(cells) > MAX_COLUMNS:
            raise bad_row(number, f"more than {MAX_COLUMNS:,} columns")
        if cells:
            table.rows.append(TableRow(number, cells))
    return table


def _split_row(line: str, delimiter: str, following: Iterable[str]) -> list[str]:
    if delimiter == SPACES:
        cells = [quoted.replace('""', '"') or bare for quoted, bare in _SPACED_CELL.findall(line)]
    elif len(delimiter) > 1 or '"' not in line:
        cells = line.split(delimiter)
    else:
        lines = (each + "\n" for each in chain([line], following))
        cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_delimiter(lines: list[str]) -> str:
    """Returns the first delimiter that splits many of the lines into ratings."""
    content = (line[:2000] for line in lines if line.strip(" \t,;") and not _COMMENT.match(line))
    sample = list(islice(content, SAMPLE))
    rows = {}
    for delimiter in _DELIMITERS:
        split = (cells for line in sample if len(cells := cells_in(line, delimiter)) > 1)
        rows[delimiter] = [
            cells for cells in split if any(map(is_value, cells)) or is_header(cells)
        ]
    if _commas_are_decimal(rows[","], rows[SPACES]):
        del rows[","]
    if all(_SPACED_NUMBERS.fullmatch(row[0]) and not is_value(row[0]) for row in rows["\t"]):
        del rows["\t"]  # KONECT mixes spaces and tabs
    most = max(map(len, rows.values()))
    if not most:
        return max(_DELIMITERS[:-1], key="".join(sample).count)
    # Half is enough: titles and free text lend rows to the wrong delimiters, spaces most of all.
    return next(delimiter for delimiter in rows if 2 * len(rows[delimiter]) >= most)


def _commas_are_decimal(by_comma: list[list[str]], by_spaces: list[list[str]]) -> bool:
    """Recognises rows like `ann bob 0,5`, which has three cells and not two."""
    if not by_comma or any(_SEPARATING_COMMA.search(",".join(cells)) for cells in by_comma):
        return False
    if len(by_spaces) == len(by_comma):
        return max(map(len, by_spaces)) > 2
    return len(by_spaces) > len(by_comma)
