"""Reads one line of a block list, whether a user typed it or a list has it.

A line starts with its entry, which is an address or a range, or has a range after a label. The
usual spellings are read here, quickly. Any other goes to `span_of_text`, which is ten times slower.
"""

import re
from enum import Enum
from socket import AF_INET, AF_INET6, inet_pton

from protocols.addresses import Span, span_of_text

COMMENTS = ("#", ";", "//")
MAX_ENTRY = 1000  # characters of a line with a single entry and its label

_V4 = r"\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}"
_ADDRESS = rf"(?:{_V4}|[\da-fA-F]{{0,4}}:[\da-fA-F]{{0,4}}:[\da-fA-F:.]*+)"
_DASH = r"\s*+[-\u2013]\s*+"
_NUMBER = re.compile(r"\d{1,3}(?:\.\d+)?(?:[eE]\+?\d+)?")  # as a spreadsheet may save a level
_ENDED = r"(?![^\s,;|#])"
_ENTRY = re.compile(  # an address, and perhaps a prefix length, a last address or a port
    rf"({_ADDRESS})(?:/(\d{{1,3}})|{_DASH}({_ADDRESS})|:[1-6]?\d{{1,4}})?{_ENDED}", re.ASCII
)
_FIRST_FIELD = re.compile(rf"[^\s,;|#]++(?:{_DASH}[^\s,;|#]++)?")
_LABELLED_V4 = re.compile(rf".*[:,]\s*+({_V4}){_DASH}({_V4})\s*+(?:[#;].*)?", re.ASCII)
_LABELLED_V6 = re.compile(  # both ends begin alike, which shows where the label stops
    rf".*?:\s*+((?P<group>[\da-f]{{1,4}}):[\da-f:]*+){_DASH}((?P=group):[\da-f:]*+)", re.IGNORECASE
)

# These may follow an entry. In `; 200 hosts` the number is no level, but a remark.
_LEVEL = re.compile(rf"(?! *; +\d+ +[^\s,;|])[\s,;|]++({_NUMBER.pattern}){_ENDED}")
_SECOND_ENTRY = re.compile(rf"[\s,;|]++({_ENTRY.pattern})", re.ASCII)
_REMARK_OR_COLUMNS = re.compile(r" *+[#;,|\t]|\s++(?://|\d)", re.ASCII)
_SPACED = re.compile(r" ,| ; \d+ ;")  # as eMule writes a level, and no table a count
_REST_OF_LABEL = re.compile(rf",? [^#;\t]*:{_V4}-", re.ASCII)

_OCTETS = {f"{octet:0{digits}}": octet for octet in range(256) for digits in (1, 2, 3)}
_MAPPED = bytes(10) + b"\xff\xff"


class Skip(Enum):
    """Says why a line cannot be used."""

    NO_ENTRY = "it has no address or range where one was expected"
    EVERYONE = "it would block half of the internet, or more"
    AMBIGUOUS = (
        "it has several addresses, and nothing says which to block; add a header that "
        "calls one column ip, or two columns start and end"
    )
    NAMED_EXCEPTION = "it makes an exception for something that is no address"
    ALLOW_SET = "the name of its set says that it is allowed"


Found = list[Span] | Skip  # a comment, or a line that lets its range in, has no span


def span_in_line(line: str) -> Span | None:
    """Returns the addresses that a typed line blocks."""
    if span := span_of_text(line):
        return span
    found = read_line(line)
    return found[0] if isinstance(found, list) and found else None


def read_line(line: str) -> Found:
    """Returns what the line blocks, or why it cannot be used."""
    line = line.replace('"', "\t").replace("'", "").strip()  # a double quote parts columns too
    if not line or line.startswith(COMMENTS):
        return []
    if len(line) > MAX_ENTRY:
        return Skip.NO_ENTRY
    if (entry := _ENTRY.match(line)) and (span := _span(*entry.groups())):
        if span.version == 6 and span.first >> 112 != span.last >> 112:
            span = _labelled(line) or span  # `Bad:` can pass for the first group of an address
        found = _read_rest(span, line[entry.end() :], bool(entry[3]))
        if found is not Skip.NO_ENTRY:
            return found
    if span := _labelled(line):
        return [span]
    if (field := _FIRST_FIELD.match(line)) and (span := read_field(field[0])):
        return _read_rest(span, line[field.end() :], "-" in field[0])
    return Skip.NO_ENTRY


def read_field(field: str) -> Span | None:
    """Returns the span of a field that holds an entry and nothing else."""
    if entry := _ENTRY.fullmatch(field):
        return _span(*entry.groups())
    might_be = len(field) < MAX_ENTRY and (field.count(".") >= 3 or field.count(":") >= 2)
    return span_of_text(field) if might_be and field.count("[") == field.count("]") else None


def lets_in(level: str) -> bool:
    """Says whether it is a level from which eMule's ipfilter.dat does not block its range."""
    return bool(_NUMBER.fullmatch(level)) and 128 <= float(level) < 1000


def is_everyone(span: Span) -> bool:
    """Says whether it has half of IPv4 or all of public IPv6, which only a mistake would list."""
    version, first, last = span
    if version == 4:
        return last - first + 1 >= 1 << 31
    return first <= 0x2000 << 112 and last + 1 >= 0x4000 << 112


def _read_rest(span: Span, rest: str, is_range: bool) -> Found:
    """Reads what follows the entry at the start of a line: a level, other columns or a remark."""
    if not rest or rest.startswith(" , 000 ,"):  # as most lines of an eMule list do
        return [span]
    if level := _LEVEL.match(rest):
        is_level = is_range or _SPACED.match(rest)  # else it is a count
        return [] if is_level and lets_in(level[1]) else [span]
    if (second := _SECOND_ENTRY.match(rest)) and (other := read_field(second[1])):
        is_its_network = other.first <= span.first <= span.last <= other.last
        if not (is_its_network or rest.startswith(" ; ")):  # which begins a remark
            return Skip.AMBIGUOUS
    is_entry = _REMARK_OR_COLUMNS.match(rest) and not _REST_OF_LABEL.match(rest)
    return [span] if is_entry else Skip.NO_ENTRY


def _labelled(line: str) -> Span | None:
    """Reads PeerGuardian's `label:first-last`. The label may hold anything, colons too."""
    if ends := _LABELLED_V4.fullmatch(line):
        return _span(ends[1], None, ends[2])
    ends = _LABELLED_V6.fullmatch(line) if "-" in line else None
    return _span(ends[1], None, ends[3]) if ends else None


def _span(address: str, length: str | None, last: str | None) -> Span | None:
    low = _packed(address)
    high = _packed(last) if last else low
    if not low or len(low) != len(high) or low > high:
        return None
    version, first = 4 if len(low) == 4 else 6, int.from_bytes(low)
    if length is None:
        return Span(version, first, int.from_bytes(high))
    free = (128 if ":" in address else 32) - int(length)
    if not 0 <= free <= 8 * len(low):
        return None
    hosts = (1 << free) - 1
    is_cut_short = first & hosts and int(length) < (8 if version == 4 else 16)  # 203.0.113.0/2
    return None if is_cut_short else Span(version, first & ~hosts, first | hosts)


def _packed(address: str) -> bytes:
    """Returns b"" for what is no address."""
    try:
        if ":" in address:
            return inet_pton(AF_INET6, address).removeprefix(_MAPPED)
        if address[0] == "0" or ".0" in address:  # systems read padded octets in different ways
            return bytes(map(_OCTETS.__getitem__, address.split(".")))
        return inet_pton(AF_INET, address)
    except (OSError, KeyError):
        return b""
