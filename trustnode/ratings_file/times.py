"""Turns a column of times, which are numbers or dates, into Unix seconds."""

import re
from datetime import UTC, datetime

from protocols.errors import InvalidInput
from protocols.limits import DAY, MAX_TIME
from trustnode.ratings_file.cells import bad_row, parse_number
from trustnode.ratings_file.dates import UNORDERED, is_date, parse_date

_COMPACT_DATE = re.compile(r"(?:19|20)\d{6}(?:\d{6})?")
_ROUNDED = re.compile(r"\d[.,]\d{1,7}e\+(?:09|1\d)", re.I)
_SERIAL_EPOCH = 25_569  # a spreadsheet's number for 1 January 1970
_UNITS = {"s": 1.0, "seconds": 1.0, "ms": 1e3, "milliseconds": 1e3}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def is_time(cell: str) -> bool:
    """Tells whether the cell is a date, or a number too large to be anything but a time."""
    return (parse_number(cell) or 0) >= 1e8 or _is_compact_date(cell) or is_date(cell)


def is_serial(cell: str) -> bool:
    """Tells whether the cell could be a spreadsheet's day number, from 1970 to 2099."""
    return _SERIAL_EPOCH <= (parse_number(cell) or 0) < 73_051


def read_times(
    cells: list[str], lines: list[int], unit: str | None, order: str | None, notes: list[str]
) -> list[float]:
    """Returns Unix seconds. `unit` and `order` are the user's --time-unit and --date-order."""

    def refuse(cell: str, problem: str) -> InvalidInput:
        return bad_row(lines[cells.index(cell)], f"the time {cell[:50]!r} {problem}")

    unit = unit and unit.casefold()
    order = order and order.casefold()
    if unit and unit != "spreadsheet" and unit not in _UNITS:
        raise InvalidInput(f"--time-unit takes s, ms or spreadsheet, not {unit!r}")
    if order and order not in _ORDERS:
        raise InvalidInput(f"--date-order takes dmy, mdy or ymd, not {order!r}")

    distinct = dict.fromkeys(cells)
    numbers = {cell: value for cell in distinct if (value := parse_number(cell)) is not None}
    if not unit and all(map(_is_compact_date, numbers)):
        numbers = {}
    dates = [cell for cell in distinct if cell not in numbers]
    if not unit and (stray := _stray(numbers, len(dates))):
        raise refuse(stray, "is unlike the other times; mend it, or set --time-unit")
    if rounded := next(filter(_ROUNDED.fullmatch, numbers), None):
        notes.append(f"times such as {rounded} have lost digits, so rows may share a time")
    times = _from_numbers(numbers, unit, notes)

    if unordered := [match for cell in dates if (match := UNORDERED.search(cell))]:
        if not (order := order or _find_order(unordered)):
            raise refuse(
                next(match.string for match in unordered if int(match[1]) != int(match[3])),
                "could have the day or the month first; set --date-order dmy or --date-order mdy",
            )
        notes.append(f"dates: {_ORDERS[order]}")
    for cell in dates:
        if (at := parse_date(cell, order)) is not None:
            times[cell] = at
        elif order and UNORDERED.search(cell):
            raise refuse(cell, f"is no date with the {_ORDERS[order]} (see --date-order)")
        else:
            raise refuse(cell, "is no Unix time or date such as 2024-03-01 14:30:00+01:00")

    for cell, at in times.items():
        if not 0 <= at <= MAX_TIME:
            raise refuse(cell, "is before 1970" if at < 0 else "is too far in the future")
    first, last = (datetime.fromtimestamp(end(times.values()), UTC) for end in (min, max))
    notes.append(f"times: {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC")
    return [times[cell] for cell in cells]


def _is_compact_date(cell: str) -> bool:
    return bool(_COMPACT_DATE.fullmatch(cell)) and parse_date(cell) is not None


def _stray(numbers: dict[str, float], dates: int) -> str | None:
    """Finds a number that would land in January 1970, among dates or times far from there."""
    serials = sum(map(is_serial, numbers))
    if serials == len(numbers):
        return None
    if 10 * serials >= 9 * len(numbers):
        return next(cell for cell in numbers if not is_serial(cell))
    small = [cell for cell, value in numbers.items() if 0 <= value < 1e6]
    large = dates + sum(value >= 1e8 for value in numbers.values())
    return small[0] if 0 < len(small) <= large else None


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
    """Tells seconds from milli-, micro- and nanoseconds by their size, which works from 1973 on."""
    return next((unit for unit in (1.0, 1e3, 1e6) if value < MAX_TIME * unit), 1e9)


def _find_order(dates: list[re.Match[str]]) -> str | None:
    """Returns the order that more dates need, or None if it matters and no date shows it."""
    day_first = sum(int(date[1]) > 12 for date in dates)
    month_first = sum(int(date[3]) > 12 for date in dates)
    if day_first or month_first:
        return "dmy" if day_first >= month_first else "mdy"
    if all(date[2] == "." or int(date[1]) == int(date[3]) for date in dates):
        return "dmy"  # 01.02.2024 is February wherever dates are written with dots
    return None
