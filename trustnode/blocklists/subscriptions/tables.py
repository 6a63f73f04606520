"""Reads lists that have columns: tables such as CSV, and files with a JSON object on each line."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from trustnode.blocklists.lines import COMMENTS, Found, Skip, read_line
from trustnode.blocklists.subscriptions.columns import (
    ColumnRole,
    columns_found,
    columns_named,
    holds_address,
    is_only_about_addresses,
    keys_of_addresses,
    role_of,
)

_DELIMITERS = ",\t;| "
_WIDEST = 50  # columns that are searched for addresses
_NAME = re.compile(r"(?:[^\W\d]|[ ()#/%.?-]|\d(?![\d.])){0,60}")  # with no number in it
_NAMING = (ColumnRole.ADDRESS, ColumnRole.START, ColumnRole.END, ColumnRole.PERHAPS)

_METADATA = {"meta", "metadata", "_meta"}
_COUNTS = ("count", "records", "total")
_FAILED = re.compile(r"[45]\d\d|error|fail(?:ed|ure)?")


class ListTable:
    """A ListTable reads a file by the header and columns that one delimiter gives its sample."""

    def __init__(self, sample: list[str], delimiter: str) -> None:
        self._delimiter = delimiter
        rows = {
            at: row
            for at, line in enumerate(sample)
            if not _is_comment(line) and len(row := _split(line, delimiter)[:_WIDEST]) > 1
            if any(map(holds_address, row))
        }
        second = [*rows, len(sample), 0][1]  # a title above the header may hold the first address
        above = [line for at, line in enumerate(sample[:second]) if at not in rows]
        line, self._header = _find_header(above, list(rows.values()), delimiter)
        self._titles = sample[: sample.index(line)] if line and not _is_comment(line) else []
        body = [row for at, row in rows.items() if at >= len(self._titles)]
        self.columns = columns = columns_found(body, columns_named(tuple(self._header)))

        is_usual = columns.level is None or all(_follows_range(row, columns.level) for row in body)
        self.tells_more = bool(line or columns.end or not is_usual)  # than each line alone does
        if delimiter == " " and not self.tells_more:  # dates and numbers are columns, words not
            first = min(columns.entries, default=0)
            body = [row for row in body if first and all(w[:1].isdigit() for w in row[:first])]
        self.rows = sum(bool(line) or columns.read(row) is not Skip.NO_ENTRY for row in body)

    def read(self, line: str) -> Found:
        row = _split(line, self._delimiter)
        if _is_comment(line) and not (line[0] == self._delimiter and len(row) == len(self._header)):
            return []  # but a row may start with an empty field and a semicolon
        if row == self._header or line in self._titles:
            return []
        found = self.columns.read(row)
        may_be_plain = len(row) <= 1 or (not self._header and self.columns.entries == (0,))
        return read_line(line) if found is Skip.NO_ENTRY and may_be_plain else found

    def goes_on(self, text: str) -> bool:
        """Says whether the text ends within a quoted field, so that the next line belongs to it."""
        if text.count('"') % 2 == 0 or _is_comment(text):
            return False
        before = text.replace('""', "").rpartition('"')[0]
        return before.rstrip(" ")[-1:] in ("", self._delimiter)


def find_table(sample: list[str]) -> ListTable | None:
    """Returns the table that fits best, or None if each line can be read as well on its own."""
    plain = sum(isinstance(read_line(line), list) for line in sample if not _is_comment(line))
    tables = [ListTable(sample, delimiter) for delimiter in _DELIMITERS]
    fitting = [one for one in tables if one.rows > (plain / 2 if one.tells_more else plain)]
    return max(fitting, key=lambda one: (one.tells_more, one.rows), default=None)


def is_header(line: str) -> bool:
    """Says whether the line names a column of addresses, and so is no server's error message."""
    names = max((_split(line, delimiter) for delimiter in _DELIMITERS[:-1]), key=len)
    if not all(map(_NAME.fullmatch, names)):
        return False
    words = [name for name in names if " " not in name and len(names) > 1]
    return ColumnRole.ADDRESS in map(role_of, words) or any(map(is_only_about_addresses, names))


def usual_keys(sample: list[str]) -> list[str]:
    """Returns the keys under which the JSON objects in these lines have their addresses."""
    fields = (field for line in sample for field in record_in(line).items())
    return keys_of_addresses(field for field in fields if role_of(field[0]) is not ColumnRole.ASIDE)


def read_record(usual: list[str], line: str) -> Found:
    """Reads a JSON object by its keys' names, or else by the file's `usual` keys of addresses."""
    record = record_in(line)
    if not record:
        return read_line(line)
    keys = tuple(record)
    if _is_error(record):
        return Skip.NO_ENTRY
    if record.get("type") in _METADATA or all(key.partition(".")[0] in _METADATA for key in keys):
        return []
    columns = columns_named(keys)
    if not columns.entries:
        columns = columns._replace(entries=tuple(keys.index(key) for key in usual if key in keys))
    found = columns.read(list(record.values()))
    counts_none = found is Skip.NO_ENTRY and any(record.get(key) == "0" for key in _COUNTS)
    return [] if counts_none else found


def record_in(line: str) -> dict[str, str]:
    """Returns the values of the line's JSON object by their paths, such as `source.ip`."""
    with suppress(ValueError, RecursionError):
        return dict(_flat(msgspec.json.decode(line.strip("[], \t"), type=dict), ""))
    return {}


def _flat(record: dict[str, Any], path: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{path}{key}.")
        else:
            yield path + key, "" if value is None else str(value)


def _is_error(record: dict[str, str]) -> bool:
    """Says whether a server is telling why it sends no list. It may name the caller's address."""
    codes = record.get("status", ""), record.get("code", "")
    has_failed = any(map(_FAILED.fullmatch, codes)) or record.get("success") == "False"
    explains = "message" in record or "detail" in record
    return (has_failed and explains) or record.get("error", "") not in ("", "False", "0")


def _find_header(above: list[str], rows: list[list[str]], delimiter: str) -> tuple[str, list[str]]:
    """Returns the last line that names the columns, and its names. It may be a comment."""
    places = {place for row in rows for place, text in enumerate(row) if holds_address(text)}
    widths = Counter(map(len, rows))
    for line in reversed(above):
        names = _split(line.lstrip("#;/") if _is_comment(line) else line, delimiter)[:_WIDEST]
        roles = {role_of(names[place]) for place in places if place < len(names)}
        is_as_wide = len(names) == widths.most_common(1)[0][0]
        # A line that may be prose must name the addresses, and tell more than that they come first.
        tells = not roles.isdisjoint(_NAMING) and places != {0}
        if _is_comment(line) or delimiter == " ":
            fits = tells and is_as_wide
        else:
            is_terse = all(name.count(" ") < 2 for name in names)  # unlike a title
            names_some = is_as_wide and (any(roles) or ColumnRole.ADDRESS in map(role_of, names))
            fits = (tells and len(names) > 1) or (names_some and (is_terse or places != {0}))
        if fits:
            return line, names
    return "", []


def _follows_range(row: list[str], level: int) -> bool:
    """Says whether the level stands where eMule has it, where `read_line` finds it sooner."""
    return "-" in row[0] and not "".join(row[1:level]).strip(",;|")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace(" - ", "-")
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return list(map(str.strip, fields))


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENTS)
