"""From times as written to Unix seconds. A time without a zone is UTC on every machine."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from protocols.errors import InvalidInput
from protocols.limits import DAY, MAX_TIME
from trustnode.ratings_file.cells import bad_row, parse_number, tidy
from trustnode.ratings_file.options import ReadOptions

_MONTH_NAMES = (
    "january januar janvier enero jän, february februar février febrero, march märz mars marzo mrz,"
    "april avril abril, may mai mayo, june juni juin junio, july juli juillet julio,"
    "august août agosto, september septembre septiembre, october oktober octobre octubre,"
    "november novembre noviembre, december dezember décembre diciembre"
)
_MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES.split(","), 1)
    for name in names.split()
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"
}
_ZONE_NAMES = {  # by hours east of UTC. CST, IST and BST are left out: each names several zones.
    -8: "pst", -7: "pdt mst", -6: "mdt", -5: "est cdt", -4: "edt", 0: "z ut utc gmt wet",
    1: "cet west", 2: "cest eet", 3: "eest msk", 8: "hkt sgt", 9: "jst kst", 10: "aest", 11: "aedt",
}  # fmt: skip
_ZONES = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}
_CLOCK = re.compile(
    r"(?<![\d:])(?:t|at )?(?P<h>\d\d?)"
    r"(?::(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.?m\b\.?)? ?(?P<zone>z|[a-z]{1,3}t\b|utc|msk)? ?"
    r"(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?(?: ?(?:\(.*\)|utc|[a-z]{2,3}t\b))?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d)(z|[+-]\d{4})?)?")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/.年]) ?(\d\d?) ?[-/.月] ?(\d{1,4})[.日]?")
_ROUNDED = re.compile(r"\d[.,]\d{1,7}e\+(?:09|1\d)", re.I)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MONTH = "(?:" + "|".join(_MONTHS) + r")\.?"

# A date with spaces in it, which is one cell even where spaces separate the cells.
SPACED_DATE = (
    rf"(?:\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}}|\d\d? {_MONTH} \d{{4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:,? \d\d?:\d\d\S*(?: [ap]m)?(?: (?:[+-]\d\d:?\d\d|" + "|".join(_ZONES) + "))?)?"
)

_SERIAL_EPOCH = 25_569  # a spreadsheet's number for 1 January 1970
_UNITS = {"s": 1.0, "seconds": 1.0, "ms": 1e3, "milliseconds": 1e3}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class _Written(NamedTuple):
    """A date's three numbers as written, their order if the form shows it, and the time of day."""

    parts: tuple[int, int, int]
    order: str | None
    seconds: float
    dotted: bool = False

    def unix(self, order: str) -> float | None:
        year, month, day = (self.parts[(self.order or order).index(part)] for part in "ymd")
        if year < 100:
            year += 1900 if year >= 70 else 2000
        try:
            return datetime(year, month, day, tzinfo=UTC).timestamp() + self.seconds
        except ValueError:
            return None


def is_date(cell: str) -> bool:
    return parse_number(cell) is None and _parse(cell) is not None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(tidy(cell).casefold()) is not None


def is_time(cell: str) -> bool:
    """A date, or a number too large to be anything but a time."""
    return (parse_number(cell) or 0) >= 1e8 or _parse(cell) is not None


def is_serial(cell: str) -> bool:
    """A spreadsheet's day number, from 1970 to 2099."""
    return _SERIAL_EPOCH <= (parse_number(cell) or 0) < 73_051


def read_times(
    cells: list[str], lines: list[int], options: ReadOptions, notes: list[str]
) -> list[float]:
    def refuse(cell: str, problem: str) -> InvalidInput:
        return bad_row(lines[cells.index(cell)], f"the time {cell[:50]!r} {problem}")

    unit = options.time_unit and options.time_unit.casefold()
    order = options.date_order and options.date_order.casefold()
    if unit and unit != "spreadsheet" and unit not in _UNITS:
        raise InvalidInput(f"--time-unit takes s, ms or spreadsheet, not {unit!r}")
    if order and order not in _ORDERS:
        raise InvalidInput(f"--date-order takes dmy, mdy or ymd, not {order!r}")

    parsed = {cell: parse_number(cell) for cell in dict.fromkeys(cells)}
    numbers = {cell: value for cell, value in parsed.items() if value is not None}
    if not unit and all(map(_is_compact_date, numbers)):
        numbers = {}
    dates: dict[str, _Written] = {}
    for cell in parsed:
        if cell not in numbers:
            if (date := _parse(cell)) is None:
                raise refuse(cell, "is no Unix time or date such as 2024-03-01 14:30:00+01:00")
            dates[cell] = date

    if not unit and (stray := _stray(numbers, len(dates))):
        raise refuse(stray, "is unlike the other times; mend it, or set --time-unit")
    if rounded := next(filter(_ROUNDED.fullmatch, numbers), None):
        notes.append(f"times such as {rounded} have lost digits, so rows may share a time")
    times = _from_numbers(numbers, unit, notes)
    if undecided := {cell: date for cell, date in dates.items() if date.order is None}:
        order = order or _find_order(undecided)
        if order is None:
            raise refuse(
                next(c for c, d in undecided.items() if d.unix("dmy") != d.unix("mdy")),
                "could have the day or the month first; set --date-order dmy or --date-order mdy",
            )
        notes.append(f"dates: {_ORDERS[order]}")
    for cell, date in dates.items():
        if (at := date.unix(order or "ymd")) is None:
            how = "" if date.order else f" with the {_ORDERS[order or 'ymd']} (see --date-order)"
            raise refuse(cell, f"is no date{how}")
        times[cell] = at
    for cell, at in times.items():
        if not 0 <= at <= MAX_TIME:
            raise refuse(cell, "is before 1970" if at < 0 else "is too far in the future")
    first, last = (datetime.fromtimestamp(end(times.values()), UTC) for end in (min, max))
    notes.append(f"times: {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC")
    return [times[cell] for cell in cells]


def _stray(numbers: dict[str, float], dates: int) -> str | None:
    """A number that would land in January 1970, among dates or among times far from there."""
    serials = sum(map(is_serial, numbers))
    if serials == len(numbers):
        return None
    if 10 * serials >= 9 * len(numbers):
        return next(cell for cell in numbers if not is_serial(cell))
    small = [cell for cell, value in numbers.items() if 0 <= value < 1e6]
    large = dates + sum(value >= 1e8 for value in numbers.values())
    return small[0] if 0 < len(small) <= large else None


def _is_compact_date(cell: str) -> bool:
    date = _parse(cell)
    return date is not None and date.unix("ymd") is not None


def _from_numbers(
    numbers: dict[str, float], unit: str | None, notes: list[str]
) -> dict[str, float]:
    if numbers and (unit == "spreadsheet" or (not unit and all(map(is_serial, numbers)))):
        notes.append("time unit: spreadsheet day numbers; --time-unit sets another")
        return {cell: round((days - _SERIAL_EPOCH) * DAY, 3) for cell, days in numbers.items()}
    if unit:
        return {cell: value / _UNITS[unit] for cell, value in numbers.items()}
    return {cell: value / _per_second(value) for cell, value in numbers.items()}


def _per_second(value: float) -> float:
    """Seconds, or milli-, micro- or nanoseconds: from 1973 on, the size tells them apart."""
    if value < MAX_TIME:
        return 1.0
    return 1e3 if value < MAX_TIME * 1e3 else 1e6 if value < MAX_TIME * 1e6 else 1e9


def _find_order(dates: dict[str, _Written]) -> str | None:
    """The order that makes more of the dates real, or None if it matters and nothing shows it."""
    readings = [(date.unix("dmy"), date.unix("mdy")) for date in dates.values()]
    day_first = sum(dmy is not None and mdy is None for dmy, mdy in readings)
    month_first = sum(dmy is None and mdy is not None for dmy, mdy in readings)
    if day_first or month_first:
        return "dmy" if day_first >= month_first else "mdy"
    if all(date.dotted for date in dates.values()) or all(a == b for a, b in readings):
        return "dmy"  # 01.02.2024 is February wherever dates are written with dots
    return None


def _parse(cell: str) -> _Written | None:
    if not 6 <= len(cell) <= 80:
        return None
    text = _WEEKDAY.sub("", " ".join(tidy(cell).casefold().split()))
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    text = re.sub(r"(?<=\d)t(?=\d)", " ", text)
    seconds: float | None = 0.0
    if clock := _CLOCK.search(text):
        seconds = _seconds(clock)
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    if seconds is None:
        return None
    text = text.strip(" ,")
    if numeric := _NUMERIC.fullmatch(text):
        parts = int(numeric[1]), int(numeric[3]), int(numeric[4])
        if len(numeric[1]) == 4:
            return _Written(parts, "ymd", seconds)
        return (
            _Written(parts, None, seconds, numeric[2] == ".") if len(numeric[4]) in (2, 4) else None
        )
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| (?:of|de)\b", "", text))
    figures = [word for word in words if word.isdecimal() and len(word) <= 4]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if (len(words), len(figures), len(months)) != (3, 2, 1):
        return None
    order = "ymd" if len(figures[0]) == 4 else "dmy"
    return _Written((int(figures[0]), months[0], int(figures[1])), order, seconds)


def _seconds(clock: re.Match[str]) -> float | None:
    """Seconds from the date's midnight in UTC."""
    hour, minute, zone_hours, zone_minutes = (int(clock[n] or 0) for n in ("h", "m", "zh", "zm"))
    second = float((clock["s"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    if (hour, minute, second) > (24, 0, 0) or max(minute, zone_minutes) > 59 or second >= 61:
        return None
    if clock["sign"]:
        east = (zone_hours * 60 + zone_minutes) * (-1 if clock["sign"] == "-" else 1)
    elif (zone := clock["zone"] or "utc") in _ZONES:
        east = _ZONES[zone] * 60
    else:
        return None
    return (hour * 60 + minute - east) * 60 + second if zone_hours <= 14 else None
