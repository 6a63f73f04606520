"""Where the ratings start: titles, and headers plain or commented."""

import csv
from collections import Counter
from contextlib import suppress

from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import parse_score
from trustnode.ratings_file.names import is_header, roles_in
from trustnode.ratings_file.table import SPACES, Record, Table, is_value, split_line

_REACH = 30  # rows within which the header must stand


def split_header(table: Table, notes: list[str]) -> tuple[list[str], list[Record]]:
    """The columns' names, if the file has any, and the rows of ratings."""
    records = table.records
    if records and _numbers_columns(records[0].cells):
        notes.append(f"skipped as the columns' numbers: line {records[0].line}")
        records = records[1:]
    width = usual_width(records)
    start = next((i for i, row in enumerate(records[:_REACH]) if _is_rating(row, width)), None)
    top = records[: _REACH if start is None else start]
    header = _best_header(top) or _unknown_header(top, records, width)
    if header:
        start = records.index(header) + 1
    else:  # a bad row is no title
        start = next((i for i, row in enumerate(top) if not _is_title(row, width)), len(top))
    titles = [row.line for row in records[:start] if row is not header]
    rows = [row for row in records[start:] if not header or row.cells != header.cells]
    if not rows:
        if titles and not header:
            raise InvalidInput(
                f"line {titles[0]}: no ratings here or below: rows need cells such as "
                "rater,subject,score (--delimiter sets what separates them)"
            )
        raise InvalidInput("the file holds no ratings")
    if titles:
        notes.append(f"skipped as a title: {_lines(titles)}")
    width = usual_width(rows)
    if table.delimiter != SPACES:
        comments = [Record(line, _cells(text, table.delimiter)) for line, text in table.comments]
        if disabled := [row.line for row in comments if _is_rating(row, width)]:
            notes.append(f"skipped as comments, though they look like ratings: {_lines(disabled)}")
    if not header:
        return _commented_header(table, rows[0].line, width), rows
    counted = all(row.cells[0] == str(number) for number, row in enumerate(rows, 1))
    if counted and width == len(header.cells) + 1 and table.delimiter != ",":
        return ["", *header.cells], rows  # R gives its row numbers no heading
    return header.cells, rows


def _numbers_columns(cells: list[str]) -> bool:
    """The header of a data frame without names. `0,1,2` alone may as well be a rating."""
    numbers = cells if cells[0] else cells[1:]
    return len(cells) > 3 and numbers == [str(number) for number in range(len(numbers))]


def usual_width(records: list[Record]) -> int:
    """The commonest number of cells in rows that hold a value."""
    widths = Counter(len(row.cells) for row in records[:200] if any(map(is_value, row.cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_rating(row: Record, width: int) -> bool:
    if is_header(row.cells) and not any(cell[-1:].isdigit() for cell in row.cells):
        return False
    return len(row.cells) == width > 1 and any(map(parse_score, row.cells))


def _is_title(row: Record, width: int) -> bool:
    if len(row.cells) < 2:
        return True
    worded = len(row.cells) != width and not any(map(parse_score, row.cells))
    return bool(width) and worded and not (len(row.cells) == width - 1 and is_value(row.cells[-1]))


def _best_header(top: list[Record]) -> Record | None:
    named = [row for row in top if is_header(row.cells) and not any(map(_is_number, row.cells))]
    return max(reversed(named), key=lambda row: len(roles_in(row.cells)), default=None)


def _is_number(cell: str) -> bool:
    return is_value(cell) and any(map(str.isdigit, cell))


def _unknown_header(top: list[Record], records: list[Record], width: int) -> Record | None:
    """A full row of words above the ratings, none of which comes again as a name below."""
    if not top or len(top) == len(records) or len(top[-1].cells) != width:
        return None
    words = set(top[-1].cells) - {""}
    below = (row for row in records[len(top) :] if row.cells != top[-1].cells)
    if any(map(_is_number, words)) or not all(words.isdisjoint(row.cells) for row in below):
        return None
    return top[-1]


def _commented_header(table: Table, first: int, width: int) -> list[str]:
    """A header such as SNAP's `# FromNodeId ToNodeId Sign`. It must name the score."""
    for text in reversed([text for line, text in table.comments if line < first][-_REACH:]):
        for delimiter in (table.delimiter, ",", SPACES):
            cells = _cells(text.rpartition(":")[2], delimiter)
            roles = roles_in(cells)
            if len(cells) == width and "score" in roles and len(roles) >= max(2, width - 1):
                return cells
    return []


def _cells(text: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return split_line(text, delimiter)
    return []


def _lines(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
    return f"line {numbers[0]}{more}"
