"""Reads a published list. A file's first lines show its *layout*: where a line has its entry."""

import re
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import islice
from threading import Event
from typing import NamedTuple

from msgspec import Struct

from overlay.pacing import paced
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.blocklists.lines import COMMENTS, MAX_ENTRY, Found, Skip, is_everyone, read_line
from trustnode.blocklists.range_map import pack, union
from trustnode.blocklists.subscriptions.limits import MAX_LINE, MAX_RANGES, MAX_RUBBISH
from trustnode.blocklists.subscriptions.rules import SET_UP, Rules
from trustnode.blocklists.subscriptions.tables import (
    find_table,
    is_header,
    read_record,
    record_in,
    usual_keys,
)
from trustnode.blocklists.subscriptions.unpacking import Opener
from trustnode.text import encoding_of, open_text

PLAIN = "plain"

Rows = Iterator[tuple[int, str]]  # each with the number of its first line

_SAMPLE = 300  # lines that show the layout, and as many comments
_SAMPLED = 4000  # characters of each
_DETECTED = 1 << 20  # bytes that show the encoding
_MARKUP = re.compile(
    r"""\s*(?:<!--|<[!?]?[a-z]\w*(?:[\s>/]|$)|(?:\[\s*)?\{\s*(?:"|$))|.*<(?:html|body)\b""", re.I
)
_HOSTS_LINE = re.compile(  # after a tab, a word with no dot may be a table's label
    r"(?:127(?:\.\d+){3}|0\.0\.0\.0|::1?)(?: ++[a-z]|\s++(?:localhost|[\w.-]*\.[a-z]))", re.I
)


class _Layout(NamedTuple):
    form: str  # the layout's name, which a list keeps and an error page seldom shares
    read: Callable[[str], Found]
    rows: Callable[[Iterator[str]], Rows] = partial(enumerate, start=1)


class ParsedList(Struct):
    """A ParsedList is a list as it was read, and as it is stored."""

    ranges: dict[str, dict[int, bytes]] = {}  # under "packed", what `union` returns
    entries: int = 0  # the lines that block something
    skipped: int = 0
    first_skip: str | None = None  # that line's number, and the cause
    ends_badly: bool = False  # in an unreadable line with no end, as if it were cut short
    form: str | None = None  # the name of its layout; without one, the source is read again
    fetched_at: float | None = None
    conditions: dict[str, str] = {}  # by which to tell that the source is unchanged


class _NoList(InvalidInput):
    """A file is no list. That is no error if an archive holds it beside its lists."""


def read_list(
    texts: list[Opener], encoding: str | None = None, stop: Event | None = None
) -> ParsedList:
    """Reads the files that `texts_in` has returned. Call it on a thread, and set `stop` to end it.

    A list may have no entries. Raises InvalidInput for what is no list, such as an error page.
    """
    whole = ParsedList(form=PLAIN)

    def ranges() -> Iterator[bytes]:
        refusal = None
        for text in texts:
            try:
                part = yield from _read_file(text, encoding, stop or Event())
            except _NoList as error:
                refusal = error
                continue
            if part.entries:
                whole.form = whole.form if whole.entries else part.form
                whole.entries += part.entries
                whole.skipped += part.skipped
                whole.first_skip = whole.first_skip or part.first_skip
                whole.ends_badly |= part.ends_badly
        if refusal and not whole.entries:
            raise refusal

    remaining = ranges()
    whole.ranges = {"packed": union(islice(remaining, MAX_RANGES))}
    if any(remaining):
        raise InvalidInput(f"it is too large: the limit is {MAX_RANGES:,} ranges")
    return whole


def _read_file(
    file: Opener, encoding: str | None, stop: Event
) -> Generator[bytes, None, ParsedList]:
    """Yields the file's packed ranges, and returns its counts."""
    try:
        lines = partial(_lines, file, encoding or encoding_of(file().read(_DETECTED)), stop)
    except InvalidInput as error:
        raise _NoList(str(error)) from None
    layout = _find_layout(lines)
    counts = ParsedList(form=layout.form)
    ambiguous = []  # the numbers of the lines that are skipped as such
    found: Found = []
    for number, line in layout.rows(lines()):
        found = layout.read(line) if len(line) < MAX_LINE else Skip.NO_ENTRY
        if isinstance(found, list):
            if not any(map(is_everyone, found)):
                counts.entries += bool(found)
                yield from map(pack, found)
                continue
            found = Skip.EVERYONE
        if _is_filler(line):
            found = []
            continue
        if not counts.entries and _MARKUP.match(line[:MAX_ENTRY]) and not record_in(line):
            raise _NoList("it is a web page (HTML, XML, or JSON that is not one object a line)")
        if not counts.entries and is_header(line[:MAX_ENTRY]):
            counts = ParsedList(form=layout.form)  # what stood above it was a title
            continue
        counts.skipped += 1
        counts.first_skip = counts.first_skip or f"line {number}: {found.value}"
        ambiguous += [number] * (found is Skip.AMBIGUOUS)
        if counts.skipped > counts.entries + MAX_RUBBISH:
            break
    kind = InvalidInput if counts.entries else _NoList
    if ambiguous and len(ambiguous) >= counts.entries:
        raise kind(f"line {ambiguous[0]}: {Skip.AMBIGUOUS.value}")
    if counts.skipped > counts.entries + MAX_RUBBISH:
        raise kind(f"most of its lines are not addresses or ranges; {counts.first_skip}")
    if counts.skipped and not counts.entries:
        raise kind(f"no line of it is an address or range to block; {counts.first_skip}")
    counts.ends_badly = isinstance(found, Skip)
    return counts


def _is_filler(line: str) -> bool:
    """Says whether the line is not meant as an entry, and so does not count as skipped."""
    is_long_comment = len(line) >= MAX_LINE and line.startswith(COMMENTS)
    return is_long_comment or not line.strip('[],;|" \t') or bool(SET_UP.fullmatch(line.strip()))


def _find_layout(lines: Callable[[], Iterator[str]]) -> _Layout:
    sample = list(_sample(lines()))
    rows = [row for line in sample if not (row := line.strip()).startswith(COMMENTS)]
    named = [bool(_HOSTS_LINE.match(row)) for row in rows]
    if any(named) and (named[0] or 2 * sum(named) >= len(named)):
        raise _NoList("it is a hosts file, which blocks domain names, not addresses")
    if any(map(record_in, rows)):
        keys = usual_keys(rows)
        return _Layout(" ".join(["JSON", *keys[:1]]), partial(read_record, keys))
    rules = Rules(rows)
    is_markup = any(row.startswith("<") for row in rows[:1])
    if not (rules.are_most or is_markup) and (table := find_table(sample)):
        table_rows = partial(_joined, goes_on=table.goes_on, most_lines=30)
        return _Layout(f"table {table.columns.entries}", table.read, table_rows)
    if not rules.are_any:
        return _Layout(PLAIN, read_line)
    rule_rows = partial(_joined, goes_on=rules.goes_on, most_lines=1000)
    rules.read_exceptions(line for _, line in rule_rows(lines()))
    return _Layout("rules" if rules.are_most else PLAIN, rules.read, rule_rows)


def _sample(lines: Iterator[str]) -> Iterator[str]:
    """Yields the first lines that are not blank, however long a comment stands before them."""
    comments = rows = 0
    for line in lines:
        if line.lstrip().startswith(COMMENTS):
            comments += 1
            if comments <= _SAMPLE:
                yield line[:_SAMPLED]
        elif line.strip() and not SET_UP.fullmatch(line.strip()):
            yield line[:_SAMPLED]
            if (rows := rows + 1) == _SAMPLE:
                return


def _joined(lines: Iterator[str], goes_on: Callable[[str], bool], most_lines: int) -> Rows:
    """Joins the lines of a row or a rule that `goes_on`, provided that it ends in time."""
    held: list[tuple[int, str]] = []
    text = ""  # those lines together
    for number, line in enumerate(lines, 1):
        if not (held or goes_on(line)):
            yield number, line
            continue
        text = text.removesuffix("\\") + " " + line if held else line
        held.append((number, line))
        if not goes_on(text):
            yield held[0][0], text
            held = []
        elif len(held) == most_lines or len(text) > MAX_LINE:
            yield from held
            held = []
    yield from held


def _lines(file: Opener, encoding: str, stop: Event) -> Iterator[str]:
    """Yields the lines without their ends, and last of all what follows the last line's end."""
    text = open_text(file(), encoding)
    rest = ""
    while chunk := text.read(MAX_LINE):
        if stop.is_set():
            raise TrustnodeError("the reading was stopped")
        for blank in "\xa0\ufeff\x1a":  # with joined files' marks, and DOS's end of file
            chunk = chunk.replace(blank, " ")
        *whole, rest = (rest[:MAX_LINE] + chunk).split("\n")  # an endless line takes no memory
        yield from paced(whole)
    yield rest
