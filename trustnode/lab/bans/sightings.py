"""The abusers of a swarm, day by day: from a file of real sightings, or made up."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from ipaddress import IPv4Address
from pathlib import Path
from random import Random
from typing import NamedTuple

from protocols.bans.suspects import suspect_of
from protocols.errors import InvalidInput, shown
from trustnode.ratings_file.decoding import read_text
from trustnode.ratings_file.table import Record, split_table

WARM_UP = 30  # days at the start that are not scored
MAX_DAYS = 3660
_PUBLIC = range(int(IPv4Address("11.0.0.0")), int(IPv4Address("100.0.0.0")))
_BUSY_RANGES = 100


class Sighting(NamedTuple):
    host: str
    range: int
    is_new: bool  # it was newly listed, and else only seen again

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host.removeprefix("ip:")


Days = list[list[Sighting]]


def read_sightings(path: Path) -> Days:
    """A table with the columns `date`, `address` and perhaps `new`. It may be packed by gzip."""
    try:
        return _by_day(list(_rows_in(split_table(read_text(path, None, []), None).records)))
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None


def made_up_sightings(daily: int, length: int, random: Random) -> Days:
    """A third come from a few busy ranges, and a sixth were seen before, much as in real lists."""
    busy = [random_address(random) >> 8 for _ in range(_BUSY_RANGES)]
    seen: list[Sighting] = []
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
            day.append(Sighting(f"ip:{IPv4Address(number)}", number >> 8, True))
        seen += day
        days.append(day)
    return days


def random_address(random: Random) -> int:
    return random.choice(_PUBLIC)


def _rows_in(records: list[Record]) -> Iterator[tuple[date, Sighting]]:
    names = [cell.lower() for cell in records[0].cells] if records else []
    if not {"date", "address"} <= set(names):
        raise InvalidInput("it needs a header with the columns date, address and perhaps new")
    for record in records[1:]:
        try:
            yield _row_of({name: record.cell(at) for at, name in enumerate(names)})
        except InvalidInput as error:
            raise InvalidInput(f"line {record.line}: {error}") from None


def _by_day(rows: list[tuple[date, Sighting]]) -> Days:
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


def _row_of(cells: dict[str, str]) -> tuple[date, Sighting]:
    try:
        day = date.fromisoformat(cells["date"][:10])
    except ValueError:
        raise InvalidInput(f"{shown(cells['date'])} is not a date like 2025-01-31") from None
    suspect = suspect_of(cells["address"])
    if suspect.range is None:
        raise InvalidInput(f"{shown(cells['address'])} is not one IP address")
    with suppress(ValueError):
        if (is_new := float(cells.get("new", "1"))) in (0, 1):
            return day, Sighting(suspect.host, suspect.range, bool(is_new))
    raise InvalidInput(f"new must be 0 or 1, not {shown(cells['new'])}")
