"""Reading a published list, on a thread, in little memory and without holding up the event loop."""

import codecs
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from io import IncrementalNewlineDecoder
from typing import IO, NamedTuple

from attrs import define

from protocols.errors import InvalidInput
from trustnode.blocking.pacing import paced
from trustnode.blocking.ranges import Collector, Ranges
from trustnode.ratings_file.decoding import marked_encoding
from trustnode.subscribing.layout import Layout
from trustnode.subscribing.limits import (
    CHUNK,
    MAX_ENTRY,
    MAX_LINE,
    MAX_RANGES,
    MAX_RUBBISH,
    check_size,
)
from trustnode.subscribing.lines import Found, Skip
from trustnode.subscribing.records import fields_of
from trustnode.subscribing.tables import is_header
from trustnode.subscribing.unpacking import Unpacker

_MARKUP = re.compile(
    r"""\s*(?:<!--|<[!?]?[a-z]\w*(?:[\s>/]|$)|(?:\[\s*)?\{\s*(?:"|$))|.*<(?:html|body)\b""", re.I
)


class Reading(NamedTuple):
    ranges: Ranges
    entries: int  # before any merging
    skipped: int
    first_skip: str | None  # that line's number, and the cause
    ends_badly: bool  # in an unreadable line with no end, as if it were cut short
    form: str  # see `Layout.form`


@define
class _Count:
    form: str
    entries: int = 0
    skipped: int = 0
    first_skip: str | None = None
    ends_badly: bool = False


class EmptyList(InvalidInput):
    """It holds nothing, or only comments, a header or metadata."""


class _NoList(InvalidInput):
    """An archive may hold such a file beside its lists."""


def open_list(path: str) -> IO[bytes]:
    """A pipe or a device could keep us waiting or reading for ever."""
    try:
        if stat.S_ISREG((status := os.stat(path)).st_mode):
            check_size(status.st_size)
            return open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK))
    except FileNotFoundError:
        raise InvalidInput("there is no such file") from None
    except OSError as error:
        raise InvalidInput(f"it cannot be read: {error.strerror}") from None
    kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
    raise InvalidInput(f"it is {kind}, not a file")


def read_list(
    file: IO[bytes], scratch: Callable[[], IO[bytes]], check: Callable[[], None]
) -> Reading:
    """`scratch` makes a temporary file, and `check` raises if the work is no longer wanted.

    Raises EmptyList for a list that has no entries, and InvalidInput for what is no whole list.
    """
    collector = Collector()
    counts = []
    refusal: InvalidInput = EmptyList("it is empty")
    with ExitStack() as files:
        for text in list(Unpacker(scratch, files, check).texts(file)):
            try:
                counts.append(_read_text(partial(_lines, text, check), collector))
            except _NoList as error:
                refusal = error
    counts = [count for count in counts if count.entries]
    if not counts:
        raise refusal
    return Reading(
        ranges=collector.merged(),
        entries=sum(count.entries for count in counts),
        skipped=sum(count.skipped for count in counts),
        first_skip=next((count.first_skip for count in counts if count.skipped), None),
        ends_badly=any(count.ends_badly for count in counts),
        form=counts[0].form,
    )


def _read_text(lines: Callable[[], Iterator[str]], collector: Collector) -> _Count:
    layout = Layout(lines)
    if layout.is_hosts_file:
        raise _NoList("it is a hosts file, which blocks domain names, not addresses")
    count = _Count(layout.form)
    ambiguous = []  # the numbers of such lines
    found: Found = []
    for number, line in layout.numbered(lines()):
        found = layout.read(line)
        if isinstance(found, list):
            if found:
                count.entries += 1
                if collector.add(found) > MAX_RANGES:
                    raise InvalidInput(f"it is too large: the limit is {MAX_RANGES:,} ranges")
            continue
        if not count.entries:
            if _MARKUP.match(line[:MAX_ENTRY]) and fields_of(line) is None:
                raise _NoList("it is a web page (HTML, XML, or JSON that is not one object a line)")
            if is_header(line[:MAX_ENTRY]):
                count = _Count(layout.form)  # what stood above it was a title
                continue
        count.skipped += 1
        count.first_skip = count.first_skip or f"line {number}: {found.value}"
        if found is Skip.AMBIGUOUS:
            ambiguous.append(number)
        if count.skipped > count.entries + MAX_RUBBISH:
            break
    kind = InvalidInput if count.entries else _NoList
    if ambiguous and len(ambiguous) >= count.entries:
        raise kind(f"line {ambiguous[0]}: {Skip.AMBIGUOUS.value}")
    if count.skipped > count.entries + MAX_RUBBISH:
        raise kind(f"most of its lines are not addresses or ranges; {count.first_skip}")
    if count.skipped and not count.entries:
        raise kind(f"no line of it is an address or range to block; {count.first_skip}")
    count.ends_badly = isinstance(found, Skip)
    return count


def _lines(file: IO[bytes], check: Callable[[], None]) -> Iterator[str]:
    """The last is what follows the last line's end. Labels are never used, so may be garbled."""
    file.seek(0)
    chunk = file.read(CHUNK)
    decoder = codecs.getincrementaldecoder(marked_encoding(chunk) or "utf-8")("replace")
    newlines = IncrementalNewlineDecoder(decoder, translate=True)
    rest = ""
    while chunk:
        check()
        following = file.read(CHUNK)
        text = rest + newlines.decode(chunk, final=not following)
        for blank in "\xa0\ufeff\x1a":  # with joined files' marks, and DOS's end of file
            text = text.replace(blank, " ")
        *whole, rest = text.split("\n")
        rest = rest[:MAX_LINE]  # an endless line is skipped, whatever else it holds
        yield from paced(whole)
        chunk = following
    yield rest
