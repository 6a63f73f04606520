"""What one line of a published list blocks.

The usual shapes are read here, quickly, and with the columns that lists add. Any other line goes to
`networks_in_line`, which reads all that people type and takes ten times as long.
"""

import re
from enum import Enum, auto
from socket import AF_INET, AF_INET6, inet_pton

from protocols.addresses import ALLOWING_LEVEL, Span, networks_in_line, span_of
from trustnode.blocking.ranges import pack, unpack
from trustnode.subscribing.limits import MAX_LINE

_V4 = r"\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}"
_ADDRESS = rf"(?:{_V4}|[\da-fA-F]{{0,4}}:[\da-fA-F]{{0,4}}:[\da-fA-F:.]*+)"
_ANOTHER = rf"{_V4}|[\da-fA-F:]*::|(?:[\da-fA-F]+:){{3}}"  # an address, and no time of day
_DASH = r"\s*+[-\u2013]\s*+"
_LEVEL = r"\s*+(\d{1,3}) *+(?:[,\t#;].*)?"
_USUAL = re.compile(
    rf"({_ADDRESS})(?:/(\d{{1,3}})|{_DASH}({_ADDRESS})|:\d{{1,5}})?"  # a length, an end or a port
    rf"(?:\s*+,{_LEVEL}"  # eMule's level
    rf"|\s*+(?:#.*|;(?!{_V4}).*)?|\s++//.*"  # a remark
    rf"|(?: *+[,|\t]| (?=\s*+\d))\s*+(?!{_ANOTHER}|[^#;]*:{_V4}-).*)",  # more columns
    re.ASCII,
)
_COLUMNS = re.compile(  # the two ends, and then eMule's level or a table's number
    rf"({_ADDRESS})(?: *+,\s*+({_ADDRESS}) *+,{_LEVEL}| *+[\t;]\s*+({_ADDRESS}) *+[\t;]\s*+\d.*)",
    re.ASCII,
)
_TWO = re.compile(rf"{_V4};{_V4}", re.ASCII)  # a range, or two addresses
_LABELLED_V4 = re.compile(rf".*[:,]\s*+({_V4}){_DASH}({_V4})\s*+(?:[#;].*)?", re.ASCII)
_COMMENTS = ("#", ";", "//")
_OCTETS = {f"{octet:0{digits}}": octet for octet in range(256) for digits in (1, 2, 3)}
_MAPPED = bytes(10) + b"\xff\xff"
_WIDEST = {4: 8, 16: 16}  # by an address's bytes: the shortest length that may have host bits set
_PUBLIC_V6 = Span(6, 0x2000 << 112, (0x4000 << 112) - 1)


class Other(Enum):
    NOTHING = auto()  # blank, a comment, or let in by its level
    SKIPPED = auto()


def read_line(line: str) -> bytes | Other:
    """Its range, packed."""
    line = line.strip()
    if not line or line.startswith(_COMMENTS):
        return Other.NOTHING
    if len(line) > MAX_LINE:
        return Other.SKIPPED
    found = _read(line.replace('"', ""))
    if found is None or (isinstance(found, bytes) and _is_everyone(found)):
        return Other.SKIPPED
    return found


def _read(line: str) -> bytes | Other | None:
    if usual := _USUAL.fullmatch(line):
        first, length, last, level = usual.groups()
        found = _network(first, int(length)) if length else _range(first, last or first)
        if not found or (len(found) == 32 and found[:2] != found[16:18]):
            found = _labelled(line) or found  # `Bad:` can pass for the first group of an address
        return _by_level(found, level) if last or " ," in line else found  # else it is a count
    if columns := _COLUMNS.fullmatch(line):
        return _by_level(_range(columns[1], columns[2] or columns[4]), columns[3])
    return None if _TWO.match(line) else _labelled(line) or _typed(line)


def _by_level(found: bytes | None, level: str | None) -> bytes | Other | None:
    return Other.NOTHING if found and level and int(level) >= ALLOWING_LEVEL else found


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


def _is_everyone(packed: bytes) -> bool:
    """Half of IPv4, or all of public IPv6. Such a line is a mistake, and would end all traffic."""
    if packed[0] == packed[len(packed) // 2]:
        return False
    version, first, last = unpack(packed)
    if version == 4:
        return last - first + 1 >= 1 << 31
    return first <= _PUBLIC_V6.first and last >= _PUBLIC_V6.last
