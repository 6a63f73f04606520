"""Reading an entry: an address or range at the start of a line, or a range after a label.

The usual shapes are read here, quickly. Any other goes to `networks_in_line`, which reads all that
people type and takes ten times as long.
"""

import re
from collections.abc import Iterable, Iterator
from enum import Enum
from socket import AF_INET, AF_INET6, inet_pton

from protocols.addresses import (
    ALLOWING_LEVEL,
    LEVEL,
    Span,
    network_of,
    networks_in_line,
    span_of,
)
from trustnode.blocking.ranges import pack, unpack
from trustnode.subscribing.limits import MAX_ENTRY

COMMENTS = ("#", ";", "//")

_V4 = r"\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}"
_ADDRESS = rf"(?:{_V4}|[\da-fA-F]{{0,4}}:[\da-fA-F]{{0,4}}:[\da-fA-F:.]*+)"
_DASH = r"\s*+[-\u2013]\s*+"
_ENDED = r"(?![^\s,;|#])"
_ENTRY = re.compile(  # with a length, an end or a port
    rf"({_ADDRESS})(?:/(\d{{1,3}})|{_DASH}({_ADDRESS})|:\d{{1,5}})?{_ENDED}", re.ASCII
)
# What may follow an entry:
_LEVEL = re.compile(LEVEL, re.ASCII)
_SECOND = re.compile(rf"[\s,;|]++({_ADDRESS}){_ENDED}", re.ASCII)
_NUMBER = re.compile(rf"[\s,;|]++(\d++){_ENDED}", re.ASCII)
_REMARK_OR_COLUMNS = re.compile(r" *+[#;,|\t]|\s++(?://|\d)", re.ASCII)
_SPACED = re.compile(r" ,| ; \d+ ;")  # as eMule writes a level, and no table a count
_REST_OF_LABEL = re.compile(rf",? [^#;\t]*:{_V4}-", re.ASCII)

_COLUMN = re.compile(r"[^\t;|]*\w[^\t;|]*")
_LABELLED_V4 = re.compile(rf".*[:,]\s*+({_V4}){_DASH}({_V4})\s*+(?:[#;].*)?", re.ASCII)
_OCTETS = {f"{octet:0{digits}}": octet for octet in range(256) for digits in (1, 2, 3)}
_MAPPED = bytes(10) + b"\xff\xff"
_WIDEST = {4: 8, 16: 16}  # by an address's bytes: the shortest length that may have host bits set
_PUBLIC_V6 = Span(6, 0x2000 << 112, (0x4000 << 112) - 1)


class Skip(Enum):
    """Why a line cannot be used."""

    NO_ENTRY = "it has no address or range where one was expected"
    EVERYONE = "it would block half of the internet, or more"
    AMBIGUOUS = (
        "it has several addresses, and nothing says which to block; add a header that "
        "calls one column ip, or two columns start and end"
    )
    NAMED_EXCEPTION = "it makes an exception for something that is no address"
    ALLOW_SET = "the name of its set says that it is allowed"


Found = list[bytes] | Skip  # packed ranges; a comment, or a line that lets its range in, has none
Numbered = Iterator[tuple[int, str]]  # lines


def read_line(line: str, levels: bool | None = None) -> Found:
    """`levels` is what `has_levels` says of the line's file."""
    line = _unquoted(line)
    if not line or line.startswith(COMMENTS):
        return []
    if len(line) > MAX_ENTRY:
        return Skip.NO_ENTRY
    entry = _ENTRY.match(line)
    found = _read_columns(entry, levels) if entry else None
    return checked(_labelled(line) or _typed(line)) if found is None else found


def read_field(field: str) -> bytes | None:
    """The range of a field that holds an entry and nothing else."""
    if entry := _ENTRY.fullmatch(field):
        return _packed(entry)
    might_be = len(field) < MAX_ENTRY and (field.count(".") >= 3 or field.count(":") >= 2)
    network = network_of(field) if might_be and field.count("[") == field.count("]") else None
    return pack(span_of(network)) if network else None


def checked(packed: bytes | None) -> Found:
    if not packed:
        return Skip.NO_ENTRY
    return Skip.EVERYONE if is_everyone(packed) else [packed]


def has_levels(lines: Iterable[str]) -> bool | None:
    """Whether the number after an entry is eMule's level, or a count. None if nothing shows it."""
    numbers = []
    for line in map(_unquoted, lines):
        if entry := _ENTRY.match(line):
            ends = _SECOND.match(line, entry.end()) or entry
            if number := _NUMBER.match(line, ends.end()):
                numbers.append(number[1])
    if any(len(number) == 3 and number[0] == "0" for number in numbers):
        return True
    return False if any(len(number) > 3 for number in numbers) else None


def are_ends(low: bytes, high: bytes, number: str) -> bool:
    """Whether two addresses side by side are a range, rather than, say, a host and its reporter.

    They are if they span whole /24s. With a `number` after them, they also are if they lie close
    together, and either bound a subnet or have what may be a level.
    """
    if len(low) != len(high) or low > high:
        return False
    if (low[-1], high[-1]) == (0, 255):
        return True
    near = 2 if len(low) == 4 else 4  # bytes in common
    if not number.isdecimal() or low[:near] != high[:near]:
        return False
    may_be_level = len(number) == 3 and int(number) < 256
    return may_be_level or low == high or (low[-1] % 4, high[-1] % 4) == (0, 3)


def _unquoted(line: str) -> str:
    """A double quote parts columns as a tab does."""
    return line.replace('"', "\t").replace("'", "").strip()


def _read_columns(entry: re.Match[str], levels: bool | None) -> Found | None:
    """Reads a line that starts with an entry. Returns None if that is only a label's first word."""
    packed = _packed(entry)
    line, end = entry.string, entry.end()
    if not packed or (len(packed) == 32 and packed[:2] != packed[16:18]):
        packed = _labelled(line) or packed  # `Bad:` can pass for the first group of an address
    rest = line[end:]
    if not packed or not rest:
        return checked(packed)
    if level := _LEVEL.match(rest):
        is_level = levels or entry[3] or _SPACED.match(rest)  # else it is a count
        return [] if is_level and int(level[1]) >= ALLOWING_LEVEL else checked(packed)
    if (second := _SECOND.match(rest)) and (high := _address(second[1])):
        low = _address(entry[0])
        after = rest[second.end() :]
        number = _NUMBER.match(after)
        if low and (are_ends(low, high, number[1] if number else "") or (levels and low <= high)):
            return [] if _lets_in(after, levels) else checked(_range(entry[0], second[1]))
        if not rest.startswith(" ; "):  # which begins a remark
            return Skip.AMBIGUOUS
    if _REST_OF_LABEL.match(rest) or not _REMARK_OR_COLUMNS.match(rest):
        return None
    return checked(packed)


def _lets_in(rest: str, levels: bool | None) -> bool:
    """Reads what follows a range's two columns. eMule has only a level and a label there."""
    level = _LEVEL.match(rest)
    if not level or int(level[1]) < ALLOWING_LEVEL:
        return False
    return len(_COLUMN.findall(rest)) <= 2 if levels is None else levels


def _packed(entry: re.Match[str]) -> bytes | None:
    first, length, last = entry.groups()
    return _network(first, int(length)) if length else _range(first, last or first)


def _labelled(line: str) -> bytes | None:
    """PeerGuardian's `label:first-last`. The label may hold anything, colons too."""
    if ends := _LABELLED_V4.fullmatch(line):
        return _range(ends[1], ends[2])
    before, _, last = line.rpartition("-")
    last = last.strip()
    if ":" not in last or not _address(last):
        return None
    groups = before.rstrip().rsplit(":", 9)
    for start in range(1, len(groups) - 2):
        found = _range(":".join(groups[start:]).lstrip(), last)
        if found and found[:2] == found[16:18]:
            return found
    return None


def _typed(line: str) -> bytes | None:
    if "." not in line and ":" not in line:
        return None
    if networks := networks_in_line(" ".join(line.split())):
        return pack(span_of(networks[0])._replace(last=span_of(networks[-1]).last))
    return None


def _range(first: str, last: str) -> bytes | None:
    low = _address(first)
    high = low if last is first else _address(last)
    return low + high if low and high and len(low) == len(high) and low <= high else None


def _network(text: str, length: int) -> bytes | None:
    """A very short length with host bits set is a line cut short, such as 203.0.113.0/2."""
    address = _address(text)
    free = (128 if ":" in text else 32) - length
    if not address or not 0 <= free <= 8 * len(address):
        return None
    width = len(address)
    number = int.from_bytes(address)
    hosts = (1 << free) - 1
    if number & hosts and length < _WIDEST[width]:
        return None
    return (number & ~hosts).to_bytes(width) + (number | hosts).to_bytes(width)


def _address(text: str) -> bytes | None:
    try:
        if ":" in text:
            return inet_pton(AF_INET6, text).removeprefix(_MAPPED)
        if text[0] == "0" or ".0" in text:  # perhaps padded, which systems read in different ways
            a, b, c, d = text.split(".")
            return bytes((_OCTETS[a], _OCTETS[b], _OCTETS[c], _OCTETS[d]))
        return inet_pton(AF_INET, text)
    except (OSError, ValueError, KeyError):
        return None


def is_everyone(packed: bytes) -> bool:
    """Half of IPv4, or all of public IPv6. Such a line is a mistake, and would end all traffic."""
    if packed[0] == packed[len(packed) // 2]:
        return False
    version, first, last = unpack(packed)
    if version == 4:
        return last - first + 1 >= 1 << 31
    return first <= _PUBLIC_V6.first and last >= _PUBLIC_V6.last
