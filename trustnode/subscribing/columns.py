"""Which fields of a row hold its entry: those whose names say so, or else the most lines agree on.

A row is a line of a table or of JSON. An address counts only if it fills such a field, so one in a
label, a URL or another column is never blocked.
"""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from attrs import evolve, frozen

from protocols.addresses import ALLOWING_LEVEL
from trustnode.subscribing.lines import Found, Skip, are_ends, checked, read_field
from trustnode.subscribing.names import Role, role_of

_ALLOWING = ("allow", "allowed", "accept", "permit", "pass", "whitelist", "allowlist")


@frozen
class Columns:
    """Places in a row."""

    entries: tuple[int, ...]  # a row that has different addresses in these is ambiguous
    end: int | None = None  # of the range that the entry starts
    mask: int | None = None
    level: int | None = None
    action: int | None = None
    aside: tuple[int, ...] = ()  # see `Role.ASIDE`

    def read(self, row: Sequence[str]) -> Found:
        suffix = ""
        if self.end is not None and (end := _field(row, self.end)):
            suffix = f"-{end}"
        elif self.mask is not None and (mask := _field(row, self.mask)):
            suffix = f"/{mask.lstrip('/')}"
        entry, level = None, self.level
        for place in self.entries:
            text = _field(row, place)
            if packed := read_field(text if "/" in text else text + suffix):
                if entry not in (None, packed):
                    return Skip.AMBIGUOUS
                entry = packed
                if level is None and "-" in text and place + 1 not in self.aside:
                    level = place + 1  # as eMule has it
        if entry and level is not None and _lets_in(_field(row, level)):
            return []
        if entry and self.action is not None and _field(row, self.action).lower() in _ALLOWING:
            return []
        return checked(entry)


def places_of_addresses(row: Sequence[str]) -> list[int]:
    return [place for place in range(len(row)) if read_field(_field(row, place))]


@lru_cache(maxsize=256)
def by_names(names: tuple[str, ...]) -> Columns:
    """It has no `entries` if no name says that it holds addresses."""
    roles = [role_of(name) for name in names]

    def all_of(role: Role) -> tuple[int, ...]:
        return tuple(place for place, one in enumerate(roles) if one is role)

    def first(role: Role) -> int | None:
        return roles.index(role) if role in roles else None

    entries, end = all_of(Role.ADDRESS), None
    plainest = tuple(place for place in entries if names[place].lower() in ("ip", "cidr"))
    if not entries and Role.START in roles and Role.END in roles:
        entries, end = all_of(Role.START)[:1], first(Role.END)
    others = first(Role.MASK), first(Role.LEVEL), first(Role.ACTION), all_of(Role.ASIDE)
    return Columns(plainest or entries, end, *others)


def by_content(rows: Sequence[Sequence[str]], named: Columns) -> Columns:
    """Finds the `entries` that the names left open.

    The first column of addresses is the one, if no other has as many. A stray address is no column.
    """
    others = (*named.aside, named.mask)
    counts = Counter(p for row in rows for p in places_of_addresses(row) if p not in others)
    most = max(counts.values(), default=0)
    places = sorted(place for place, count in counts.items() if count > most / 10)
    if len(places) > 1:
        first, second = places[:2]
        if second == first + 1 and 2 * sum(_is_range(row[first:]) for row in rows) > most:
            return evolve(named, entries=(first,), end=second)
        if all(counts[place] < counts[first] for place in places[1:]):
            places = [first]
    return evolve(named, entries=tuple(places))


def _is_range(fields: Sequence[str]) -> bool:
    start, end, number, *_ = *fields, "", "", ""
    low, high = read_field(start), read_field(end)
    if not (low and high):
        return False
    return are_ends(low[: len(low) // 2], high[: len(high) // 2], number)


def _field(row: Sequence[str], place: int) -> str:
    """It is empty if the row is too short. The last of a line may end in a comment."""
    return row[place].partition(" #")[0].strip() if place < len(row) else ""


def _lets_in(level: str) -> bool:
    level = level.removesuffix(".0")  # as a spreadsheet may save it
    return len(level) == 3 and level.isdecimal() and int(level) >= ALLOWING_LEVEL
