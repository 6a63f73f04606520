"""Reads dates as people write them. One without a zone is UTC on every machine."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from dateutil import parser

from trustnode.ratings_file.cells import parse_number, tidy

_MONTHS = (
    "january januar janvier enero jän, february februar février febrero, march märz mars marzo mrz,"
    "april avril abril, may mai mayo, june juni juin junio, july juli juillet julio,"
    "august août agosto, september septembre septiembre, october oktober octobre octubre,"
    "november novembre noviembre, december dezember décembre diciembre"
)
_SPELLINGS = [  # of each month, in full and cut short. "jui" would be June or July.
    tuple({short for name in names.split() for short in (name, name[:3], name[:4])} - {"jui"})
    for names in _MONTHS.split(",")
]
_ZONE_NAMES = {  # by hours east of UTC. CST, IST and BST are left out: each names several zones.
    -8: "PST", -7: "PDT MST", -6: "MDT", -5: "EST CDT", -4: "EDT", 0: "UT WET",
    1: "CET WEST", 2: "CEST EET", 3: "EEST MSK", 8: "HKT SGT", 9: "JST KST", 10: "AEST", 11: "AEDT",
}  # fmt: skip
_ZONES = {name: hours * 3600 for hours, names in _ZONE_NAMES.items() for name in names.split()}
# dateutil takes GMT+1 for an hour west, as POSIX does. People, and JavaScript, mean east.
_ZONE_BEFORE_OFFSET = re.compile(r"(?:GMT|UTC)(?=[+-]\d)| \(.*\)$")
_ZONE_AFTER_OFFSET = re.compile(r"(:\d\d ?[+-]\d\d:?\d\d) (?:UTC|[A-Z]{2,3}T)\b")  # as Go writes it
_SECONDS = re.compile(r"(?<![\d+-])\d\d?:\d\d:((?:[0-5]\d|60)(?:[.,]\d+)?)(?!\d)")
_CHINESE = str.maketrans("年月日", "-- ")

# A date whose form does not show which number is the day, the month and the year.
UNORDERED = re.compile(r"(?<![\d:./-])(\d\d?) ?([-/.]) ?(\d\d?) ?[-/.] ?\d\d(?:\d\d)?(?!\d)")
_CLOCK = re.compile(r"\d\d?(?::\d\d|(?= ?[ap]\.?m\b))[\w:.,+ -]*", re.I)


class _Language(parser.parserinfo):
    MONTHS: list[Any] = _SPELLINGS
    JUMP = [*parser.parserinfo.JUMP, "de"]  # noqa: RUF012

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """Reads two digits as 1970 to 2069, so that a file means the same in any year."""
        return year if year >= 100 else year + (1900 if year >= 70 else 2000)


_PARSER = parser.parser(_Language())
# A date with spaces in it, which is one cell even where spaces separate the cells.
_MONTH = "(?:" + "|".join(name for names in _SPELLINGS for name in names) + r")\.?"
SPACED_DATE = (
    rf"(?:\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}}|\d\d? {_MONTH} \d{{4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:,? \d\d?:\d\d\S*(?: [ap]m)?(?: (?:[+-]\d\d:?\d\d|utc|gmt|" + "|".join(_ZONES) + "))?)?"
)


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(tidy(cell)) is not None


def is_date(cell: str) -> bool:
    return parse_number(cell) is None and parse_date(cell) is not None


def parse_date(cell: str, order: str | None = None) -> float | None:
    """Returns Unix seconds, or None if the cell is no whole date.

    `order` is "dmy", "mdy" or "ymd", for an UNORDERED date. Without it, any order will do.
    """
    if not 6 <= len(cell) <= 80:
        return None
    # The seconds are added apart, since a datetime would round them to microseconds, and an
    # import knows a rating that it has already by its exact time.
    seconds = 0.0
    if clock := _SECONDS.search(cell):
        seconds = float(clock[1].replace(",", "."))
        cell = f"{cell[: clock.start(1)]}00{cell[clock.end(1) :]}"
    with suppress(ValueError, ArithmeticError):
        if re.match(r"\d{4}-\d\d-\d\d(?:$|[T ]\d\d:[\d:.]+(?:Z|[+-][\d:]+)?$)", cell):
            date = datetime.fromisoformat(cell)  # the usual form, a hundred times as fast
        else:
            date = _parse(tidy(cell).upper(), order)
        midnight = datetime(date.year, date.month, date.day, tzinfo=UTC)
        since = date.replace(tzinfo=date.tzinfo or UTC) - midnight
        return midnight.timestamp() + (since.total_seconds() + seconds)
    return None


def _parse(text: str, order: str | None) -> datetime:
    """Raises ValueError where dateutil would fill in a missing part, or swap day and month."""
    text = _ZONE_BEFORE_OFFSET.sub("", text).translate(_CHINESE).replace(".M.", "M")
    text = _ZONE_AFTER_OFFSET.sub(r"\1", text)
    unordered = UNORDERED.search(text)
    order = order if unordered else None
    parse = partial(
        _PARSER.parse, text, tzinfos=_offset, dayfirst=order == "dmy", yearfirst=order == "ymd"
    )
    date = parse(datetime(2000, 1, 1))
    is_whole = unordered or date == parse(datetime(2004, 3, 3))  # no part came from the default
    swapped = order and unordered and date.month != int(unordered[1 if order == "mdy" else 3])
    if swapped or not is_whole:
        raise ValueError(text)
    return date


def _offset(zone: str | None, seconds: int | None) -> int:
    if seconds is None and zone and zone not in _ZONES:
        raise ValueError(zone)
    return _ZONES.get(zone or "", 0) if seconds is None else seconds
