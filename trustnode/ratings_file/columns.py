"""Finds which column holds what: from --columns, else from the names, else from the usual order."""

from collections.abc import Callable

from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import bad_row, parse_number, parse_score
from trustnode.ratings_file.dates import is_clock, is_date
from trustnode.ratings_file.export import extra_columns
from trustnode.ratings_file.header import is_numbered
from trustnode.ratings_file.names import ROLES, hints_at, meaning, roles_in
from trustnode.ratings_file.table import SAMPLE, TableRow
from trustnode.ratings_file.times import is_serial, is_time

_SKIP = ("", "-", "_", "skip")
_PROSE = {"comment", "comments", "notes", "text", "review", "description", "reason", "remark"}
_COUNTERS = {"", "#", "index", "row", "no", "no.", "nr", "unnamed: 0"}
_EVIDENCE = 10  # rows: fewer may count up, or all differ, by chance
_ADVICE = "name the columns, as in --columns rater,subject,score,time (- skips one)"


class _Column:
    """A _Column judges by a sample of its cells, so that one bad row changes nothing."""

    def __init__(self, index: int, name: str, rows: list[TableRow]) -> None:
        self.index = index
        self.name = name
        self.role, self.rank = meaning(name) or ("", 0)
        self.sample = [
            cell for row in rows[:: len(rows) // SAMPLE + 1] if (cell := row.cell(index))
        ]

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self.sample) >= len(self.sample) > 0

    def __str__(self) -> str:
        return repr(self.name[:40]) if self.name else f"column {self.index + 1}"


_Layout = dict[str, _Column | None]  # by role; None where the user wants the role left empty


def find_columns(
    names: list[str], rows: list[TableRow], wanted: str | None, own: bool, notes: list[str]
) -> dict[str, int]:
    """Returns the index of each role's column. "clock" is a time of day apart from its date."""
    columns = [_Column(index, name, rows) for index, name in enumerate(names)]
    if wanted is not None and "=" not in wanted:
        columns += [_Column(i, "", rows) for i in range(len(names), wanted.count(",") + 1)]
        found = _given(wanted, columns)
    elif wanted or roles_in(names):
        found = _by_names(columns, rows, _given(wanted, columns) if wanted else {}, own)
    else:
        found = _by_order(columns, rows, own)
    layout = {role: column for role in ROLES if (column := found.get(role))}
    for role in ("score", "subject") if own else ("score", "rater", "subject"):
        if role not in layout:
            among = ", ".join(map(str, columns[:12]))
            raise InvalidInput(f"no {role} column among {among}; {_ADVICE}")
    if wanted is None:
        _check_widths(rows, len(names))
        if "time" in layout and not any(row.cell(layout["time"].index) for row in rows):
            del layout["time"]
    unused = [column for column in columns if column not in layout.values()]
    if "time" in layout and (clock := _clock_of(layout["time"], unused)):
        layout["clock"] = clock
        unused.remove(clock)
    extras = extra_columns(names).values() if own else ()
    unread = [str(column) for column in unused if column.index not in extras]
    notes.append(
        f"columns: {', '.join(f'{role} = {column}' for role, column in layout.items())}"
        + ("" if "time" in layout else "; no time, so the file's order stands")
        + (f"; not used: {', '.join(unread[:8])}" if unread else "")
    )
    return {role: column.index for role, column in layout.items()}


def _given(wanted: str, columns: list[_Column]) -> _Layout:
    """Reads --columns: roles in the file's order, or pairs of a role and a name or a number."""
    known: _Layout = {str(column.index + 1): column for column in columns}
    if "=" in wanted:
        pairs = [part.partition("=")[::2] for part in wanted.split(",")]
        known |= {column.name.casefold(): column for column in reversed(columns) if column.name}
        known |= dict.fromkeys(_SKIP[1:])
    else:
        listed = enumerate(wanted.split(","), 1)
        pairs = [(text, str(number)) for number, text in listed if text.strip() not in _SKIP]
    layout: _Layout = {}
    for text, name in pairs:
        role, _ = meaning(text) or ("", 0)
        if role not in ROLES:
            raise InvalidInput(f"--columns: {text.strip()!r} is none of {', '.join(ROLES)}")
        if not name:
            raise InvalidInput(f"--columns: write {text.strip()!r} as ROLE=COLUMN, like the others")
        if (key := name.strip().casefold()) not in known:
            raise InvalidInput(f"--columns: the file has no column {name.strip()!r}")
        if role in layout or (known[key] and known[key] in layout.values()):
            raise InvalidInput(f"--columns names a role or a column twice: {wanted!r}")
        layout[role] = known[key]
    return layout


def _by_names(columns: list[_Column], rows: list[TableRow], given: _Layout, own: bool) -> _Layout:
    """Gives each role the column with the surest name, or else the only one that can be meant."""
    layout = dict(given)
    for role in ROLES:
        named = [c for c in columns if c.role == role and c not in layout.values()]
        if role not in layout and (column := _surest(role, named)):
            layout[role] = column
    free = [c for c in columns if c.role in ("", "party") and c not in layout.values()]
    if any(column.name for column in columns):
        free = [c for c in free if c.name.casefold() not in _PROSE | _COUNTERS]
    has_rivals = sum(column.role in ("rater", "subject", "party") for column in columns) > 1
    for column in [column for column in free if column.name.casefold() == "id"]:
        is_unique = len(set(column.sample)) == len(column.sample) >= _EVIDENCE
        if is_numbered(rows) or (is_unique and has_rivals):  # it is the key of the row
            free.remove(column)

    missing = [role for role in ("rater", "subject") if role not in layout]
    unknown = [column for column in free if not column.role]
    times = [c for c in unknown if c.mostly(is_date if missing and c.index < 2 else is_time)]
    scores = [c for c in unknown if c.index >= (1 if own else 2) and c.mostly(_is_small_score)]
    for role, fitting in (("time", times), ("score", scores)):
        if role not in layout and len(fitting) == 1 and fitting[0] in free:
            layout[role] = free.pop(free.index(fitting[0]))
    return layout | _parties(missing, free, own)


def _surest(role: str, named: list[_Column]) -> _Column | None:
    if role == "time":
        named = [column for column in named if not column.mostly(is_clock)] or named
    if role in ("score", "time"):  # "feedback" may be prose, and "created" a yes or no
        test = parse_score if role == "score" else _could_be_time
        named = [c for c in named if c.mostly(test)] or [c for c in named if c.rank < 2]
    best = [column for column in named if column.rank == min(c.rank for c in named)]
    ids = [column for column in best if column.name.casefold().endswith("id")]
    if len(best) > 1 and len(ids) != 1 and role != "time":
        raise InvalidInput(
            f"{best[0]} and {best[1]} could both be the {role}; "
            f"choose one, as in --columns {role}={best[0].index + 1}"
        )
    return next(iter(ids or best), None)


def _parties(missing: list[str], free: list[_Column], own: bool) -> _Layout:
    """Finds the rater or subject among columns such as `user`, which could be either."""
    layout: _Layout = {}
    parties = [column for column in free if column.role]
    for role in missing if len(parties) < len(missing) else ():
        if len(hinted := [c for c in free if not c.role and hints_at(c.name, role)]) == 1:
            layout[role] = free.pop(free.index(hinted[0]))
    missing = [role for role in missing if role not in layout]
    if own and len(parties) < len(missing):
        missing = [role for role in missing if role != "rater"]
    if len(missing) == 1 and parties:
        return layout | {missing[0]: min(parties, key=lambda column: column.rank)}
    chosen = parties if len(parties) == len(missing) else free
    return layout | (dict(zip(missing, chosen, strict=True)) if len(chosen) == len(missing) else {})


def _by_order(columns: list[_Column], rows: list[TableRow], own: bool) -> _Layout:
    """Takes rater, subject and score in that order, around the time. Own ratings need no rater."""
    times = (
        [column for column in columns if column.mostly(is_date)][:1]
        or [column for column in columns[2:] if column.mostly(is_time)][-1:]
        or [column for column in columns[2 if own else 3 : 4] if column.mostly(is_serial)][-1:]
    )
    layout: _Layout = {"time": next(iter(times), None)}
    rest = [c for c in columns if not (c in times or (times and c.mostly(is_clock)))]
    if len(rest) > 3 and rest[3].mostly(_is_small_score) and is_numbered(rows):
        by_chance = len(rows) < _EVIDENCE and rest[2].mostly(_is_small_score)
        rest = rest if by_chance else rest[1:]
    if len(rest) < 3:
        return layout | dict(zip(("subject", "score"), rest, strict=False))
    first, second, third, *more = rest
    if own and second.mostly(_is_small_score):
        if not third.mostly(parse_score) and not any(map(str.isdecimal, first.sample)):
            return layout | {"subject": first, "score": second}
        if not times and not more:
            raise InvalidInput(
                "the three columns can be read in two ways; say which with "
                "--columns rater,subject,score or --columns subject,score,time"
            )
    if not any(map(parse_score, third.sample)):
        raise InvalidInput(f"{third} holds no scores; {_ADVICE}")
    for column in more:  # as in `ann,bob,0,5` or `user,item,category,score,time`
        is_near = column.index == third.index + 1 or (times and column.index < times[0].index)
        if is_near and column.mostly(_is_small_score if times else parse_score):
            raise InvalidInput(
                f"{column} holds no dates or Unix times, so it could be the score, "
                f"the time or part of a decimal; {_ADVICE}"
            )
    return layout | {"rater": first, "subject": second, "score": third}


def _clock_of(time: _Column, unused: list[_Column]) -> _Column | None:
    """Finds the time of day that belongs to a column of bare dates."""
    if time.name.casefold() == "day" and any(c.name.casefold() == "month" for c in unused):
        raise InvalidInput(
            "the date is spread over several columns; join them, or keep the file's order with "
            "--columns time=-"
        )
    if not time.mostly(is_date) or any(":" in cell for cell in time.sample):
        return None
    clocks = [column for column in unused if column.mostly(is_clock)]
    return min(clocks, key=lambda column: column.index != time.index + 1, default=None)


def _check_widths(rows: list[TableRow], width: int) -> None:
    for row in rows:
        if len(row.cells) > width and not row.cells[width].startswith("#"):
            raise bad_row(
                row.line,
                f"{len(row.cells)} cells where {width} were expected; quote a cell that holds the "
                "delimiter, or list the columns with --columns to pass over extra cells",
            )


def _is_small_score(cell: str) -> bool:
    score = parse_score(cell)
    return score is not None and abs(score.value) <= 100


def _could_be_time(cell: str) -> bool:
    return is_date(cell) or parse_number(cell) is not None
