"""From text to rows of cells: delimiters, quotes, comments and empty rows."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import SHEET_ERROR, bad_row, parse_score
from trustnode.ratings_file.limits import MAX_CELLS, MAX_COLUMNS, MAX_LINE, MAX_LINES
from trustnode.ratings_file.names import is_header
from trustnode.ratings_file.times import SPACED_DATE, is_date

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", "::", "，", SPACES)  # on equal evidence the first wins
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_SAMPLE = 200  # lines that decide the delimiter
_RULE = r"[|+: ]*+[-=]{3}[-=|+: ]*+$"  # under the header of a Markdown or SQL table
_COMMENT = re.compile(rf'\s*+(?!{SHEET_ERROR})(?:#|%|//\s|"#\s|```|{_RULE})')
_BARE_QUOTES = re.compile(r'(?:^|\t)"[^"\t]*" *+[^"\s]')  # tabs need no quoting: `"Good" value`
_SPACED_NUMBERS = re.compile(r"\d+(?: +[-+.\d]+)+")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
_SPACED_CELL = re.compile(rf'"((?:[^"]|"")*)"(?!\S)|({SPACED_DATE}(?!\S)|\S+)', re.I)
_SEPARATING_COMMA = re.compile(r"(?<!\d),|,(?!\d)|,\d+,")


class Record(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without empty ones at the end

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Table(NamedTuple):
    records: list[Record]
    comments: list[tuple[int, str]]  # line and text, without the comment mark
    delimiter: str


def split_table(text: str, delimiter: str | None) -> Table:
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
    return _parse(lines, delimiter)


def _parse(lines: list[str], delimiter: str) -> Table:
    table = Table([], [], delimiter)
    numbered = enumerate(lines, 1)

    def following(first: str) -> Iterator[str]:
        """Two stray quotes must not swallow the rows between them."""
        shape = _shape(first, delimiter)
        for _, line in numbered:
            if len(shape) > 2 and any(shape) and _shape(line, delimiter) == shape:
                raise csv.Error
            yield line

    for number, line in numbered:
        if _COMMENT.match(line) and not _starts_with_number_column(line, table):
            table.comments.append((number, line.strip().lstrip('"#%/ \t')))
            continue
        try:
            cells = split_line(line, delimiter, following(line))
        except csv.Error:
            raise bad_row(number, "a quoted cell is not closed where the cell ends") from None
        if len(cells) > MAX_COLUMNS:
            raise bad_row(number, f"more than {MAX_COLUMNS:,} columns")
        if cells:
            table.records.append(Record(number, cells))
    return table


def _shape(line: str, delimiter: str) -> list[bool]:
    return [is_value(cell) for cell in line.split(delimiter, MAX_COLUMNS)]


def split_line(line: str, delimiter: str, following: Iterable[str] = ()) -> list[str]:
    """The cells of a row. A quoted cell may run on into the `following` lines."""
    if delimiter == SPACES:
        cells = [a.replace('""', '"') or b for a, b in _SPACED_CELL.findall(line)]
    elif delimiter == "\t" and _BARE_QUOTES.search(line):
        cells = line.split(delimiter)
    elif '"' in line and len(delimiter) == 1:
        lines = _unpadded(line, following, delimiter)
        cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _unpadded(line: str, following: Iterable[str], delimiter: str) -> Iterator[str]:
    """Lines without spaces after a closing quote, which a strict reader refuses."""
    padding = re.compile(rf'(?<=[^"{re.escape(delimiter)}]") +(?={re.escape(delimiter)}|$)')
    return (padding.sub("", each) + "\n" for each in chain([line], following))


def _starts_with_number_column(line: str, table: Table) -> bool:
    """Whether this is a header such as `#,rater,subject,score`."""
    if table.records or table.delimiter == SPACES or not line.startswith("#" + table.delimiter):
        return False
    return table.delimiter != "\t" and is_header(line.split(table.delimiter))


def _find_delimiter(lines: list[str]) -> str:
    content = (line[:2000] for line in lines if line.strip(" \t,;") and not _COMMENT.match(line))
    sample = list(islice(content, _SAMPLE))
    rows = {delimiter: _plausible_rows(sample, delimiter) for delimiter in _DELIMITERS}
    if _commas_are_decimal(rows[","], rows[SPACES]):
        del rows[","]
    if all(_SPACED_NUMBERS.fullmatch(row[0]) and not is_value(row[0]) for row in rows["\t"]):
        del rows["\t"]  # an edge list that mixes spaces and tabs
    most = max(map(len, rows.values()))
    if not most:
        return max(_DELIMITERS[:-1], key="".join(sample).count)
    # Half is enough: titles and free text lend rows to the wrong delimiters, spaces most of all.
    return next(delimiter for delimiter in rows if 2 * len(rows[delimiter]) >= most)


def _plausible_rows(sample: list[str], delimiter: str) -> list[list[str]]:
    rows = []
    for line in sample:
        with suppress(csv.Error):
            cells = split_line(line, delimiter)
            if len(cells) > 1 and (any(map(is_value, cells)) or is_header(cells)):
                rows.append(cells)
    return rows


def _commas_are_decimal(by_comma: list[list[str]], by_spaces: list[list[str]]) -> bool:
    """`ann bob 0,5` has three cells, not two."""
    if not by_comma or len(by_spaces) < len(by_comma):
        return False
    return not any(_SEPARATING_COMMA.search(",".join(cells)) for cells in by_comma) and (
        len(by_spaces) > len(by_comma) or max(map(len, by_spaces)) > 2
    )


def is_value(cell: str) -> bool:
    """Whether a cell is a number, score or date, as no header's is."""
    return parse_score(cell) is not None or is_date(cell)
