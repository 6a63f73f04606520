"""Finds where the ratings start, below any titles and a plain or commented header."""

from collections import Counter
from itertools import takewhile

from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import parse_score
from trustnode.ratings_file.names import is_header, roles_in
from trustnode.ratings_file.table import SAMPLE, SPACES, TableRow, TextTable, cells_in, is_value

_REACH = 30  # rows within which the header must stand


def split_header(table: TextTable, notes: list[str]) -> tuple[list[str], list[TableRow]]:
    """Returns a name for each column, which is empty if the file gives none, and the ratings."""
    rows = table.rows
    if rows and _numbers_columns(rows[0].cells):
        _note_skipped("the columns' numbers", [rows[0].line], notes)
        rows = rows[1:]
    width = _usual_width(rows)
    top = list(takewhile(lambda row: not _is_rating(row.cells, width), rows[:_REACH]))
    if header := _find_header(top, rows[len(top) :], width):
        titles = top[: top.index(header)]
        rows = [row for row in rows[len(titles) :] if row.cells != header.cells]
    else:
        titles = list(takewhile(lambda row: _is_title(row.cells, width), top))
        rows = rows[len(titles) :]
    if not rows:
        raise InvalidInput(
            "the file holds no ratings: rows need cells such as rater,subject,score "
            "(--delimiter sets what separates them)"
        )
    width = _usual_width(rows) or len(rows[0].cells)
    _note_skipped("a title", [row.line for row in titles], notes)
    if table.delimiter != SPACES:
        comments = table.comments.items()
        lines = [n for n, text in comments if _is_rating(cells_in(text, table.delimiter), width)]
        _note_skipped("comments, though they look like ratings", lines, notes)
    if not header:
        return _commented_header(table, rows[0].line, width) or [""] * width, rows
    if width == len(header.cells) + 1 and table.delimiter != "," and is_numbered(rows, (1,)):
        return ["", *header.cells], rows  # R gives its row numbers no heading
    return header.cells, rows


def is_numbered(rows: list[TableRow], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Tells whether the first column counts the rows, as a data frame's index does."""
    first = [row.cells[0] for row in rows[:SAMPLE]]
    return any(first == [str(start + n) for n in range(len(first))] for start in starts)


def _usual_width(rows: list[TableRow]) -> int:
    """Returns the commonest number of cells in rows that hold a value."""
    widths = Counter(len(row.cells) for row in rows[:SAMPLE] if any(map(is_value, row.cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_rating(cells: list[str], width: int) -> bool:
    if is_header(cells) and not _has_number(cells):
        return False
    return len(cells) == width > 1 and any(map(parse_score, cells))


def _is_title(cells: list[str], width: int) -> bool:
    """Tells a title from a bad row, which has a score, or as many cells as a rating has."""
    lacks_one = len(cells) == width - 1 and is_value(cells[-1])
    is_bad_row = width in (0, len(cells)) or lacks_one or any(map(parse_score, cells))
    return len(cells) < 2 or not is_bad_row


def _has_number(cells: list[str]) -> bool:
    return any(is_value(cell) and any(map(str.isdigit, cell)) for cell in cells)


def _numbers_columns(cells: list[str]) -> bool:
    """Recognises the header of a data frame without names. `0,1,2` alone may be a rating."""
    numbers = cells if cells[0] else cells[1:]
    return len(cells) > 3 and numbers == [str(number) for number in range(len(numbers))]


def _find_header(top: list[TableRow], below: list[TableRow], width: int) -> TableRow | None:
    """Returns the row with the most known names, or else a last full row of unknown names."""
    if named := [row for row in top if is_header(row.cells) and not _has_number(row.cells)]:
        return max(reversed(named), key=lambda row: len(roles_in(row.cells)))
    if not (top and below and len(last := top[-1].cells) == width):
        return None
    words = set(last) - {""}  # one that comes again below is a rater or a subject
    is_new = all(words.isdisjoint(row.cells) for row in below if row.cells != last)
    return top[-1] if is_new and not _has_number(last) else None


def _commented_header(table: TextTable, first: int, width: int) -> list[str]:
    """Finds a header such as SNAP's `# FromNodeId ToNodeId Sign`. It must name the score."""
    for text in reversed([text for line, text in table.comments.items() if line < first][-_REACH:]):
        for delimiter in (table.delimiter, ",", SPACES):
            cells = cells_in(text.rpartition(":")[2], delimiter)
            roles = roles_in(cells)
            if len(cells) == width and "score" in roles and len(roles) >= max(2, width - 1):
                return cells
    return []


def _note_skipped(what: str, lines: list[int], notes: list[str]) -> None:
    if lines:
        more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
        notes.append(f"skipped as {what}: line {lines[0]}{more}")
