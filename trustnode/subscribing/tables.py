"""Lists that are tables: finding their delimiter, their header and the column of their entries."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from attrs import evolve

from trustnode.subscribing.columns import Columns, by_content, by_names, places_of_addresses
from trustnode.subscribing.lines import COMMENTS, Found, Numbered, Skip, read_line
from trustnode.subscribing.names import Role, is_only_about_addresses, role_of

_DELIMITERS = ",\t;| "
_NAME = re.compile(r"(?:[^\W\d]|[ ()#/%.?-]|\d(?![\d.])){0,60}")  # with no number in it
_LEVEL = re.compile(r"[01]?\d?\d|2[0-5]\d")
_NAMING = (Role.ADDRESS, Role.START, Role.END, Role.PERHAPS)
_TALLEST = 30  # lines of one row
_WIDEST = 50  # columns that are searched for addresses


class Table(NamedTuple):
    delimiter: str
    columns: Columns
    header: list[str]
    titles: frozenset[str]  # the lines above the header
    rows: int  # of the sample, that have an address

    @property
    def tells_more(self) -> bool:
        """Whether it knows what a line alone does not show: names, or a level in an odd place."""
        columns = self.columns
        usual = max((*columns.entries, columns.end or 0)) + 1
        return bool(self.header) or columns.level not in (None, usual)

    def read(self, line: str) -> Found:
        row = _split(line, self.delimiter)
        if _is_comment(line) and not (line[0] == self.delimiter and len(row) == len(self.header)):
            return []  # but a row may start with an empty field and a semicolon
        if not any(row) or row == self.header or line in self.titles:
            return []
        found = self.columns.read(row)
        # A list may have had plain lines added to it.
        return read_line(line) if found is Skip.NO_ENTRY and len(row) == 1 else found

    def joined(self, lines: Numbered) -> Numbered:
        """Joins the lines of a row whose quoted field has line breaks, if the quote is closed."""
        held: list[tuple[int, str]] = []
        for number, line in lines:
            if held or self._opens_quote(line):
                held.append((number, line))
                row = " ".join(text for _, text in held)
                if row.count('"') % 2 == 0:
                    yield held[0][0], row
                    held = []
                elif len(held) == _TALLEST:
                    yield from held
                    held = []
            else:
                yield number, line
        yield from held

    def _opens_quote(self, line: str) -> bool:
        if line.count('"') % 2 == 0 or _is_comment(line):
            return False
        before = line.replace('""', "").rpartition('"')[0]
        return before.rstrip(" ")[-1:] in ("", self.delimiter)


def find_table(sample: list[str]) -> Table | None:
    """Returns None if the lines need no columns: they start with their entry, or have a label."""
    lines = [line for line in sample if not _is_comment(line)]
    plain = sum(read_line(line) not in (Skip.NO_ENTRY, Skip.AMBIGUOUS) for line in lines)
    tables = [table for delimiter in _DELIMITERS if (table := _table(sample, delimiter))]
    fitting = [one for one in tables if one.rows > (plain / 2 if one.tells_more else plain)]
    return max(fitting, key=lambda one: (one.tells_more, one.rows), default=None)


def is_header(line: str) -> bool:
    """Whether the line names a column of addresses, and so is no server's error message."""
    names = max((_split(line, delimiter) for delimiter in _DELIMITERS[:-1]), key=len)
    if not all(map(_NAME.fullmatch, names)):
        return False
    words = [name for name in names if " " not in name and len(names) > 1]
    return Role.ADDRESS in map(role_of, words) or any(map(is_only_about_addresses, names))


def _table(sample: list[str], delimiter: str) -> Table | None:
    """The table that the sample is, if this is its delimiter."""
    split = [(line, _split(line, delimiter)[:_WIDEST]) for line in sample]
    rows = {
        at: row
        for at, (line, row) in enumerate(split)
        if len(row) > 1 and not _is_comment(line) and places_of_addresses(row)
    }
    if not rows:
        return None
    second = [*rows, len(sample)][1]  # a title above the header may hold the first address
    above = [line for at, line in enumerate(sample[:second]) if at not in rows]
    line, header = _header(above, list(rows.values()), delimiter)
    titles = sample[: sample.index(line)] if header and not _is_comment(line) else []
    body = [row for at, row in rows.items() if at >= len(titles)]
    columns = by_names(tuple(header))
    if not columns.entries:
        columns = by_content(body, columns)
    if columns.level is None:
        columns = evolve(columns, level=_level_column(body, columns))
    if delimiter == " " and not header:  # words are no columns, but dates and numbers are
        before = min(columns.entries)
        body = [row for row in body if before and all(word[:1].isdigit() for word in row[:before])]
    elif not header:
        body = [row for row in body if columns.read(row) is not Skip.NO_ENTRY]
    return Table(delimiter, columns, header, frozenset(titles), len(body))


def _header(above: list[str], rows: list[list[str]], delimiter: str) -> tuple[str, list[str]]:
    """The last line that names the columns, and its names. It may be a comment."""
    places = {place for row in rows for place in places_of_addresses(row)}
    [(width, _)] = Counter(map(len, rows)).most_common(1)
    for line in reversed(above):
        names = _split(line.lstrip("#;/") if _is_comment(line) else line, delimiter)[:_WIDEST]
        roles = {role_of(names[place]) for place in places if place < len(names)}
        # A line that may be prose must name the addresses, and tell more than that they come first.
        tells = not roles.isdisjoint(_NAMING) and places != {0}
        if _is_comment(line) or delimiter == " ":
            fits = tells and len(names) == width
        elif len(names) == width:
            is_terse = all(name.count(" ") < 2 for name in names)  # unlike a title
            names_some = any(roles) or Role.ADDRESS in map(role_of, names)
            fits = tells or (names_some and (is_terse or places != {0}))
        else:
            fits = tells and len(names) > 1
        if fits:
            return line, names
    return "", []


def _level_column(rows: list[list[str]], columns: Columns) -> int | None:
    """It has only numbers up to 255, and either holds eMule's 000 or follows a range's end."""
    for place, fields in enumerate(zip(*rows, strict=False)):
        likely = place - 1 == columns.end or "000" in fields
        if likely and place not in columns.aside and all(map(_LEVEL.fullmatch, fields)):
            return place
    return None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace(" - ", "-")
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return list(map(str.strip, fields))


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENTS)
