"""Where the lines of one file have their entries. Its first lines show that.

One rule serves every form: a line is cut into fields, and an address counts only if it fills the
field in which the file keeps its entries. The forms differ only in how they mark that field.
"""

import re
from collections.abc import Callable, Iterator

from trustnode.subscribing.limits import MAX_LINE
from trustnode.subscribing.lines import COMMENTS, Found, Numbered, Skip, has_levels, read_line
from trustnode.subscribing.records import fields_of, keys_of_entries, read_record
from trustnode.subscribing.rules import (
    Exceptions,
    Rule,
    is_set_up,
    joined,
    may_be_exception,
    read_rule,
    rule_in,
)
from trustnode.subscribing.tables import find_table

PLAIN = "plain"

_SAMPLE = 300  # lines, and as many comments
_SAMPLED = 4000  # characters of each
_HOSTS_LINE = re.compile(  # after a tab, a word with no dot may be a table's label
    r"(?:127(?:\.\d+){3}|0\.0\.0\.0|::1?)(?: ++[a-z]|\s++(?:localhost|[\w.-]*\.[a-z]))", re.I
)


class Layout:
    def __init__(self, lines: Callable[[], Iterator[str]]) -> None:
        """`lines` reads the file from its start, each time that it is called."""
        sample = [line for line in _sample(_whole(lines())) if not is_set_up(line.strip())]
        rows = [row for line in sample if not (row := line.strip()).startswith(COMMENTS)]
        records = [fields for row in rows if (fields := fields_of(row))]
        rules = [r for row in rows if (r := rule_in(row)) and read_rule(r) is not Skip.NO_ENTRY]
        self.is_hosts_file = _is_hosts_file(rows)
        self._keys = keys_of_entries(records)
        self._is_rules = 2 * len(rules) > len(rows)
        self._levels = has_levels(rows)
        is_markup = any(row.startswith("<") for row in rows[:1])
        may_be_table = not (self._is_rules or is_markup) and 2 * len(records) <= len(rows)
        self._table = find_table(sample) if may_be_table else None
        self._is_plain = not (records or rules or self._table)
        self._exceptions = Exceptions(filter(may_be_exception, _whole(lines())) if rules else [])

    @property
    def form(self) -> str:
        """A name for the layout. A list keeps its own, and an error page seldom has the same."""
        if self._table:
            return f"table {self._table.columns.entries}"
        if self._keys:
            return f"JSON {self._keys[0]}"
        return "rules" if self._is_rules else PLAIN

    def numbered(self, lines: Iterator[str]) -> Numbered:
        """A row or a rule that goes on over several lines comes as one, with its first's number."""
        numbered = enumerate(lines, 1)
        if self._is_plain:
            return numbered
        return self._table.joined(numbered) if self._table else joined(numbered)

    def read(self, line: str) -> Found:
        if self._is_plain and isinstance(found := read_line(line, self._levels), list):
            return found  # as below, but sooner
        if len(line) >= MAX_LINE:
            return [] if line.startswith(COMMENTS) else Skip.NO_ENTRY
        text = line.strip()
        if text.startswith(("{", "[{")) and (fields := fields_of(text)) is not None:
            return read_record(fields, self._keys)
        if self._table:
            return self._table.read(line)
        rule = rule_in(text)
        found = self._read_rule(rule) if rule else Skip.NO_ENTRY
        if found is Skip.NO_ENTRY:
            found = read_line(text, self._levels)
            if isinstance(found, list):
                return self._exceptions.cut("", found)
        if found is Skip.NO_ENTRY and (is_set_up(text) or not text.strip('[],;|" \t')):
            return []
        return found

    def _read_rule(self, rule: Rule) -> Found:
        if not (rule.sure or self._is_rules):
            return Skip.NO_ENTRY
        found = read_rule(rule)
        return found if isinstance(found, Skip) else self._exceptions.cut(rule.group, found)


def _whole(lines: Iterator[str]) -> Iterator[str]:
    """The lines, with each rule on one."""
    return (line for _, line in joined(enumerate(lines)))


def _sample(lines: Iterator[str]) -> Iterator[str]:
    """The first lines that are not blank, however long a comment stands before them."""
    comments = rows = 0
    for line in lines:
        if line.lstrip().startswith(COMMENTS):
            comments += 1
            if comments <= _SAMPLE:
                yield line[:_SAMPLED]
        elif line.strip():
            yield line[:_SAMPLED]
            if (rows := rows + 1) == _SAMPLE:
                return


def _is_hosts_file(rows: list[str]) -> bool:
    """It is if it starts like one, or if half of its lines send a name nowhere."""
    named = [bool(_HOSTS_LINE.match(row)) for row in rows]
    return any(named) and (named[0] or 2 * sum(named) >= len(named))
