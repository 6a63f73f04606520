"""Gives a swarm's abusers day by day, from a file of real sightings or made up."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from ipaddress import IPv4Address
from itertools import dropwhile
from pathlib import Path
from random import Random
from typing import NamedTuple

from protocols.bans.subjects import parse_subject
from protocols.errors import InvalidInput, shown
from trustnode.ratings_file.decoding import read_text
from trustnode.ratings_file.table import TableRow, split_table

WARM_UP = 30  # days at the start that are not scored
MAX_DAYS = 3660
_PUBLIC = range(int(IPv4Address("11.0.0.0")), int(IPv4Address("100.0.0.0")))
_BUSY_RANGES = 100


class AbuserSighting(NamedTuple):
    host: str
    range: int
    is_new: bool  # False if it was already listed, and is only seen again

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host.removeprefix("ip:")


Days = list[list[AbuserSighting]]


def read_sightings(path: Path, encoding: str | None = None) -> Days:
    """Reads a table with the columns `date`, `address` and perhaps `new`. It may be gzipped."""
    try:
        return _by_day(list(_rows_in(split_table(read_text(path, encoding, [])).rows)))
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None


def made_up_sightings(daily: int, length: int, random: Random) -> Days:
    """Draws a third from a few busy ranges and a sixth from recent days, much as in real lists."""
    busy = [random_address(random) >> 8 for _ in range(_BUSY_RANGES)]
    seen: list[AbuserSighting] = []
    days: Days = []
    for _ in range(length):
        busy[random.randrange(len(busy))] = random_address(random) >> 8
        day = []
        for _ in range(daily):
            draw = random.random()
            if seen and draw < 1 / 6:
                day.append(random.choice(seen[-10 * daily :]))
                continue
            in_busy = random.choice(busy) << 8 | random.randrange(256)
            number = in_busy if draw > 2 / 3 else random_address(random)
            day.append(AbuserSighting(f"ip:{IPv4Address(number)}", number >> 8, True))
        seen += day
        days.append(day)
    return days


def random_address(random: Random) -> int:
    return random.choice(_PUBLIC)


def _rows_in(records: list[TableRow]) -> Iterator[tuple[date, AbuserSighting]]:
    rows = dropwhile(lambda row: not {"date", "address"} <= set(map(str.lower, row.cells)), records)
    if not (header := next(rows, None)):  # whatever stands above it is a title
        raise InvalidInput("it needs a header with the columns date, address and perhaps new")
    for record in rows:
        try:
            yield _row_of({name.lower(): record.cell(at) for at, name in enumerate(header.cells)})
        except InvalidInput as error:
            raise InvalidInput(f"line {record.line}: {error}") from None


def _by_day(rows: list[tuple[date, AbuserSighting]]) -> Days:
    dates = [day for day, _ in rows]
    length = (max(dates) - min(dates)).days + 1 if rows else 0
    if not WARM_UP < length <= MAX_DAYS:
        raise InvalidInput(
            f"it spans {length:,} days; a replay takes more than {WARM_UP}, which are not "
            f"scored, and at most {MAX_DAYS:,}"
        )
    first = min(dates)
    days: Days = [[] for _ in range(length)]
    for day, sighting in rows:
        days[(day - first).days].append(sighting)
    return days


def _row_of(cells: dict[str, str]) -> tuple[date, AbuserSighting]:
    try:
        day = date.fromisoformat(cells["date"][:10])
    except ValueError:
        raise InvalidInput(f"{shown(cells['date'])} is not a date like 2025-01-31") from None
    subject = parse_subject(cells["address"]) if cells["address"] else None
    if subject is None or subject.range is None:
        raise InvalidInput(f"{shown(cells['address'])} is not one IP address")
    with suppress(ValueError):
        if (is_new := float(cells.get("new", "1"))) in (0, 1):
            return day, AbuserSighting(subject.host, subject.range, bool(is_new))
    raise InvalidInput(f"new must be 0 or 1, not {shown(cells['new'])}")
