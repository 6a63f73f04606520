"""Finds the field of a row that holds its entry. A row is a line of a table, or a JSON object.

An address counts only if it fills that field, so one in a label or another column is never blocked.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple, TypeVar

from trustnode.blocklists.lines import Found, Skip, lets_in, read_field

K = TypeVar("K")


class ColumnRole(Enum):
    """Says what a column's name tells of its values."""

    ADDRESS = auto()
    START = auto()
    END = auto()
    MASK = auto()  # or a prefix length
    LEVEL = auto()  # eMule's
    ACTION = auto()  # such as allow or deny
    ASIDE = auto()  # it may look like an address or a level, but is neither
    PERHAPS = auto()  # it may hold addresses, or else names


_ADDRESS = "ip ips ipv cidr cidrs addr address addresses ipaddr ipaddress ioc indicator attacker"
_PERHAPS = "host net network netblock subnet prefix range src dst source destination value"
_START = "start first begin from low min"
_END = "end last stop to high max"
_ASIDE = (
    "reporter reported reporting by sensor observer honeypot victim target your gateway router "
    "resolver dns nameserver hop via version ver build release agent generator comment comments "
    "note notes remark label description reason message reference url email mac contact error "
    "count hits attacks reports score port asn id"
)
_WHOLE_NAMES = {
    ColumnRole.ADDRESS: re.compile(r"reported ip"),  # unlike `reported_by_ip`
    ColumnRole.MASK: re.compile(r"(sub)?(net)? ?mask|prefix ?len(gth)?|masklen"),
    ColumnRole.LEVEL: re.compile(r"(access )?level|access"),
    ColumnRole.ACTION: re.compile(r"action|policy|verdict"),
}
_WORD = re.compile(r"IP(?:v|s\b)?|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_JOINED_IP = re.compile(r"\b(src|dst|dest|source|start|end|first|last)(ip|addr)\b")
_LONGEST_NAME = 60
_LEVEL = re.compile(r"[01]?\d?\d|2[0-5]\d")
_ALLOWING = ("allow", "allowed", "accept", "permit", "pass", "whitelist", "allowlist")


class ListColumns(NamedTuple):
    """A ListColumns says which column of a row, counted from 0, has which role."""

    entries: tuple[int, ...]  # a row that has different addresses in these is ambiguous
    end: int | None  # of the range that the entry starts
    mask: int | None
    level: int | None
    action: int | None
    aside: tuple[int, ...]

    def read(self, row: Sequence[str]) -> Found:
        suffix = ""
        if end := _field(row, self.end):
            suffix = f"-{end}"
        elif mask := _field(row, self.mask):
            suffix = f"/{mask.lstrip('/')}"
        found, level = set(), self.level
        for place in self.entries:
            text = _field(row, place)
            if span := read_field(text if "/" in text else text + suffix):
                found.add(span)
                if level is None and "-" in text and place + 1 not in self.aside:
                    level = place + 1  # as eMule has it
        if len(found) != 1:
            return Skip.AMBIGUOUS if found else Skip.NO_ENTRY
        is_allowed = lets_in(_field(row, level)) or _field(row, self.action).lower() in _ALLOWING
        return [] if is_allowed else list(found)


@lru_cache(maxsize=256)
def columns_named(names: tuple[str, ...]) -> ListColumns:
    """Returns the columns that a header names. There are no `entries` unless a name shows them."""
    places: dict[ColumnRole | None, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(role_of(name), []).append(place)
    first = {role: some[0] for role, some in places.items()}
    entries, end = places.get(ColumnRole.ADDRESS, []), None
    plainest = [place for place in entries if names[place].lower() in ("ip", "cidr")]
    if not entries and ColumnRole.START in first and ColumnRole.END in first:
        entries, end = [first[ColumnRole.START]], first[ColumnRole.END]
    return ListColumns(
        entries=tuple(plainest or entries),
        end=end,
        mask=first.get(ColumnRole.MASK),
        level=first.get(ColumnRole.LEVEL),
        action=first.get(ColumnRole.ACTION),
        aside=tuple(places.get(ColumnRole.ASIDE, ())),
    )


def columns_found(rows: Sequence[Sequence[str]], named: ListColumns) -> ListColumns:
    """Adds what the rows show and the names left open: the entries, a range's end, the level."""
    columns = named
    if not named.entries:
        others = (*named.aside, named.mask)
        fields = (field for row in rows for field in enumerate(row) if field[0] not in others)
        columns = named._replace(entries=tuple(sorted(keys_of_addresses(fields))))
        first = min(columns.entries, default=0)
        ranges = sum(_are_ends(*row[first : first + 3]) for row in rows if len(row) > first + 1)
        if first + 1 in columns.entries and 2 * ranges > len(rows):
            columns = named._replace(entries=(first,), end=first + 1)
    for place, texts in enumerate(zip(*rows, strict=False)):
        is_likely = place not in named.aside and (place - 1 == columns.end or "000" in texts)
        if named.level is None and is_likely and all(map(_LEVEL.fullmatch, texts)):
            return columns._replace(level=place)
    return columns


def keys_of_addresses(fields: Iterable[tuple[K, str]]) -> list[K]:
    """Returns the keys or places under which most addresses stand. A stray one does not count."""
    counts = Counter(key for key, text in fields if holds_address(text))
    most = max(counts.values(), default=0)
    return [key for key, count in counts.most_common() if count > most / 2]


def holds_address(field: str) -> bool:
    return read_field(_field([field], 0)) is not None


@lru_cache(maxsize=1024)
def role_of(name: str) -> ColumnRole | None:
    words = _words(name)
    for role, whole in _WHOLE_NAMES.items():
        if whole.fullmatch(" ".join(words)):
            return role
    if not set(words).isdisjoint(_ASIDE.split()):
        return ColumnRole.ASIDE
    others = set(words).difference(_ADDRESS.split(), _PERHAPS.split())
    for role, marks in ((ColumnRole.START, _START), (ColumnRole.END, _END)):
        if others and others.issubset(marks.split()):
            return role
    if not set(words).isdisjoint(_ADDRESS.split()):
        return ColumnRole.ADDRESS
    return None if others.issuperset(words) else ColumnRole.PERHAPS


def is_only_about_addresses(name: str) -> bool:
    """Accepts `IP address` and `dst_ip`, but not `IP blocked`, which an error page might say."""
    words = set(_words(name))
    return bool(words) and words.issubset(f"{_ADDRESS} {_PERHAPS} {_START}".split())


def _are_ends(start: str, end: str, number: str = "") -> bool:
    """Says whether two addresses side by side are a range, and not a host and its reporter.

    They are if they span whole /24s, or have eMule's 000 after them. With another `number`, they
    are if they lie close together, and either bound a subnet or have what may be a level.
    """
    span = read_field(f"{start}-{end}")
    if span is None:
        return False
    version, first, last = span
    if number == "000" or (first % 256, last % 256) == (0, 255):
        return True
    is_near = number.isdecimal() and not (first ^ last) >> (16 if version == 4 else 96)
    may_be_level = len(number) == 3 and number < "256"
    return is_near and (may_be_level or first == last or (first % 4, last % 4) == (0, 3))


def _words(name: str) -> list[str]:
    """Splits a name, so that `DstIP`, `dst_ip` and `dstip` give the same words."""
    words = " ".join(_WORD.findall(name)).lower() if len(name) <= _LONGEST_NAME else ""
    return _JOINED_IP.sub(r"\1 \2", words).split()


def _field(row: Sequence[str], place: int | None) -> str:
    """Returns "" if the row has no such place. The last field of a line may end in a comment."""
    return row[place].partition(" #")[0].strip() if place is not None and place < len(row) else ""
