"""Reading a published list, on a thread, in little memory and without holding up the event loop."""

import codecs
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import IncrementalNewlineDecoder
from typing import IO, NamedTuple

from protocols.errors import InvalidInput
from trustnode.blocking.pacing import paced
from trustnode.blocking.ranges import Collector, Ranges
from trustnode.ratings_file.decoding import marked_encoding
from trustnode.subscribing.limits import CHUNK, MAX_LINE, MAX_RUBBISH, check_size
from trustnode.subscribing.lines import Other, read_line
from trustnode.subscribing.unpacking import Unpacker

_MARKUP = re.compile(r"""\s*(?:<[!?a-z]|(?:\[\s*)?\{\s*(?:"|$))|.*<(?:html|body)\b""", re.I)


class Reading(NamedTuple):
    ranges: Ranges
    entries: int  # before any merging
    skipped: int
    ends_badly: bool  # in an unreadable line with no end, as if it were cut short


class _Count(NamedTuple):
    entries: int
    skipped: int
    ends_badly: bool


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
    """`scratch` makes a temporary file, and `check` raises if the work is no longer wanted."""
    collector = Collector()
    counts = []
    refusal = _NoList("it is empty")
    with ExitStack() as files:
        for text in list(Unpacker(scratch, files, check).texts(file)):
            try:
                counts.append(_read_text(_lines(text, check), collector))
            except _NoList as error:
                refusal = error
    if not counts:
        raise refusal
    entries, skipped, bad_ends = map(sum, zip(*counts, strict=True))
    return Reading(collector.merged(), entries, skipped, bool(bad_ends))


def _read_text(lines: Iterator[str], collector: Collector) -> _Count:
    entries = 0
    skipped = 0
    found: bytes | Other = Other.NOTHING
    for line in paced(lines):
        found = read_line(line)
        if isinstance(found, bytes):
            collector.add(found)
            entries += 1
        elif found is Other.SKIPPED:
            skipped += 1
            if not entries and _MARKUP.match(line[:MAX_LINE]):
                raise _NoList("it is a web page (HTML, XML or JSON), not a list of addresses")
            if skipped > entries + MAX_RUBBISH:
                kind = InvalidInput if entries else _NoList
                raise kind("most of its lines are not addresses or ranges")
    if not entries:
        raise _NoList("no line of it is an address or range to block" if skipped else "it is empty")
    return _Count(entries, skipped, found is Other.SKIPPED)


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
        rest = rest[:CHUNK]  # an endless line is skipped, whatever else it holds
        yield from whole
        chunk = following
    yield rest
