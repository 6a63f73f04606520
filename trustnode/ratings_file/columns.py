"""Which column holds what: by the user's word, else by names, else by values."""

from collections.abc import Callable

from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import bad_row, parse_number, parse_score
from trustnode.ratings_file.export import extra_columns
from trustnode.ratings_file.header import usual_width
from trustnode.ratings_file.names import ROLES, leaning, meaning, roles_in
from trustnode.ratings_file.table import Record
from trustnode.ratings_file.times import is_clock, is_date, is_serial, is_time

# A role's column, counted from 0. "clock" is a time of day that stands apart from its date.
Layout = dict[str, int]

_SKIP = ("", "-", "_", "skip")
_PROSE = {"comment", "comments", "notes", "text", "review", "description", "reason", "remark"}
_COUNTERS = {"", "#", "index", "row", "no", "no.", "nr", "unnamed: 0"}
_EVIDENCE = 10  # rows: fewer may count up, or all differ, by chance
_ADVICE = "name the columns, as in --columns rater,subject,score,time (- skips one)"


class Columns:
    """A sample of each column's values. Most of them decide, so a bad row stays a bad row."""

    def __init__(self, names: list[str], rows: list[Record]) -> None:
        self.names = names
        self.width = len(names) or usual_width(rows) or len(rows[0].cells)
        self._rows = rows[:: len(rows) // 200 + 1]
        self.height = len(rows)
        self._first = [row.cells[0] for row in rows[:200]]

    def values(self, index: int) -> list[str]:
        return [cell for row in self._rows if (cell := row.cell(index))]

    def mostly(self, index: int, test: Callable[[str], object]) -> bool:
        values = self.values(index)
        return bool(values) and 2 * sum(bool(test(cell)) for cell in values) >= len(values)

    def starts_with_row_numbers(self) -> bool:
        count = len(self._first)
        return any(self._first == [str(n + i) for i in range(count)] for n in (0, 1))

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) else ""

    def label(self, index: int) -> str:
        name = self.name(index)
        return f"{name[:40]!r}" if name else f"column {index + 1}"


def find_layout(
    names: list[str], rows: list[Record], wanted: str | None, own: bool, notes: list[str]
) -> Layout:
    columns = Columns(names, rows)
    if wanted is not None and "=" not in wanted:
        layout = _listed(wanted)
    else:
        given = _assigned(wanted, columns) if wanted else {}
        if roles_in(names) or given:
            layout = _by_names(columns, given, own)
        else:
            layout = _by_values(columns, own)
    layout = {role: index for role, index in layout.items() if index >= 0}
    for role in ("score", "subject") if own else ("score", "subject", "rater"):
        if role not in layout:
            found = ", ".join(map(columns.label, range(min(columns.width, 12))))
            raise InvalidInput(f"no {role} column among {found}; {_ADVICE}")
    if wanted is None:
        _check_widths(rows, columns.width)
    if "time" in layout:
        _settle_time(layout, columns, rows, wanted)
    used = [
        f"{role} = {columns.label(layout[role])}" for role in (*ROLES, "clock") if role in layout
    ]
    extras = extra_columns(names).values() if own else ()
    read = {*layout.values(), *extras}
    unused = [columns.label(i) for i in range(columns.width) if i not in read]
    notes.append(
        f"columns: {', '.join(used)}"
        + ("" if "time" in layout else "; no time, so the file's order stands")
        + (f"; not used: {', '.join(unused[:8])}" if unused else "")
    )
    return layout


def _role(text: str) -> str:
    role = (meaning(text) or ("",))[0]
    if role not in ROLES:
        raise InvalidInput(f"--columns: {text.strip()!r} is none of {', '.join(ROLES)}")
    return role


def _listed(wanted: str) -> Layout:
    pairs = [(_role(t), i) for i, t in enumerate(wanted.split(",")) if t.strip() not in _SKIP]
    if len(dict(pairs)) < len(pairs):
        raise InvalidInput(f"--columns names a role twice: {wanted!r}")
    return dict(pairs)


def _assigned(wanted: str, columns: Columns) -> Layout:
    """`role=name` and `role=number` pairs. `role=-` gives -1, which keeps the role empty."""
    names = [name.casefold() for name in columns.names]
    layout: Layout = {}
    for pair in wanted.split(","):
        role, equals, name = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InvalidInput(f"--columns: write {role!r} as ROLE=COLUMN, like the others")
        if name in _SKIP:
            index = -1
        elif name.casefold() in names:
            index = names.index(name.casefold())
        elif name in map(str, range(1, columns.width + 1)):
            index = int(name) - 1
        else:
            raise InvalidInput(f"--columns: the file has no column {name!r}")
        if _role(role) in layout or (index >= 0 and index in layout.values()):
            raise InvalidInput(f"--columns names a role or a column twice: {wanted!r}")
        layout[_role(role)] = index
    return layout


def _by_names(columns: Columns, given: Layout, own: bool) -> Layout:
    layout = dict(given)
    meanings = dict(enumerate(map(meaning, columns.names)))

    def named(role: str) -> list[tuple[int, int]]:
        free = ((i, m) for i, m in meanings.items() if i not in layout.values())
        return sorted((m[1], i) for i, m in free if m and m[0] == role)

    for role in ROLES:
        found = [] if role in layout else named(role)
        if role == "time":
            found = [pair for pair in found if not columns.mostly(pair[1], is_clock)] or found
        if role in ("score", "time"):  # "feedback" may be prose, and "created" a yes or no
            test = parse_score if role == "score" else _could_be_time
            fitting = [(rank, i) for rank, i in found if columns.mostly(i, test)]
            found = fitting or [(rank, i) for rank, i in found if rank < 2]
        tied = [index for rank, index in found if rank == found[0][0]]
        ids = [i for i in tied if columns.names[i].casefold().endswith("id")]
        if len(tied) > 1 and len(ids) != 1 and role != "time":
            raise InvalidInput(
                f"{columns.label(tied[0])} and {columns.label(tied[1])} could both be the {role}; "
                f"choose one, as in --columns {role}={tied[0] + 1}"
            )
        if tied:
            layout[role] = (ids or tied)[0]
    _fill_in(layout, columns, own)
    return layout


def _fill_in(layout: Layout, columns: Columns, own: bool) -> None:
    """What no name settles goes to the only columns that can be meant."""
    free = [i for i in range(columns.width) if i not in layout.values()]
    meanings = {i: meaning(columns.name(i)) for i in free if not _is_aside(columns, i)}
    unnamed = [i for i, found in meanings.items() if not found]
    for role, test in (("time", is_time), ("score", _is_small_score)):
        fitting = [i for i in unnamed if columns.mostly(i, test)]
        if role == "score" or not columns.names:
            fitting = [i for i in fitting if i >= (1 if own else 2)]
        elif not {"rater", "subject"} <= layout.keys():
            fitting = [i for i in fitting if i >= 2 or columns.mostly(i, is_date)]
        if role not in layout and len(fitting) == 1:
            layout[role] = fitting[0]
            unnamed.remove(fitting[0])

    ranks = {i: found[1] for i, found in meanings.items() if found and found[0] == "party"}
    parties = sorted(ranks, key=ranks.__getitem__)
    missing = [role for role in ("rater", "subject") if role not in layout]
    if len(parties) < len(missing):
        for role in missing:
            if len(hinted := [i for i in unnamed if leaning(columns.name(i)) == role]) == 1:
                layout[role] = hinted[0]
                unnamed.remove(hinted[0])
        missing = [role for role in missing if role not in layout]
    if own and "rater" in missing and len(parties) < len(missing):
        missing.remove("rater")
    others = sorted(parties + unnamed)
    if len(missing) == 1 and parties:
        layout[missing[0]] = parties[0]
    elif len(missing) in (len(parties), len(others)):
        chosen = sorted(parties) if len(missing) == len(parties) else others
        layout.update(zip(missing, chosen, strict=True))
    elif len(missing) == 2 and len(others) == 1:
        layout["subject"] = others[0]


def _is_aside(columns: Columns, index: int) -> bool:
    """Whether the column holds prose, or the numbers or keys of the rows."""
    name = columns.name(index).casefold()
    if name == "id":
        keys = columns.values(index)
        unique = len(set(keys)) == len(keys) >= _EVIDENCE
        rivals = sum(role in ("rater", "subject", "party") for role in roles_in(columns.names)) > 1
        return columns.starts_with_row_numbers() or (unique and rivals)
    return bool(columns.names) and (name in _COUNTERS or name in _PROSE)


def _by_values(columns: Columns, own: bool) -> Layout:
    """The order is rater, subject, score. Row numbers, the time and more may stand around them."""
    layout: Layout = {}
    rest = list(range(columns.width))
    times = [i for i in rest if columns.mostly(i, is_date)]
    times = times or [i for i in rest[2:] if columns.mostly(i, is_time)][-1:]
    times = times or [i for i in rest[2 if own else 3 : 4] if columns.mostly(i, is_serial)][-1:]
    if not times and len(rest) > 3 and columns.mostly(3, _is_small_score):
        times = [0] if columns.mostly(0, is_time) and not columns.mostly(1, is_time) else []
    if times:
        layout["time"] = times[0]
        rest = [i for i in rest if i != times[0] and not columns.mostly(i, is_clock)]
    scores = [i for i in rest if columns.mostly(i, _is_small_score)]
    numbered = len(rest) > 3 and rest[3] in scores and columns.starts_with_row_numbers()
    if numbered and (rest[2] not in scores or columns.height >= _EVIDENCE):
        rest = rest[1:]
    if len(rest) < 3:
        if len(rest) == 2 and (own or rest[1] in scores):
            return layout | {"subject": rest[0], "score": rest[1]}
        return layout | dict(zip(("rater", "subject"), rest, strict=False))
    first, second, third, *more = rest
    if second in scores and not columns.mostly(third, parse_score):
        if own and not any(map(str.isdecimal, columns.values(first))):
            return layout | {"subject": first, "score": second}
        if columns.mostly(second, _is_no_id):
            return layout | {"rater": first, "score": second, "subject": third}
    elif first in scores and third not in scores and columns.mostly(first, _is_no_id):
        return layout | {"score": first, "rater": second, "subject": third}
    elif own and second in scores and not more and not times:
        return _three_numbers(columns, first, second, third)
    for index in more:  # `ann,bob,0,5` and `user,item,category,score,time`
        near = index == third + 1 or index < layout.get("time", 0)
        if near and columns.mostly(index, _is_small_score if times else parse_score):
            raise InvalidInput(
                f"{columns.label(index)} holds no dates or Unix times, so it could be the score, "
                f"the time or part of a decimal; {_ADVICE}"
            )
    return layout | {"rater": first, "subject": second, "score": third}


def _three_numbers(columns: Columns, first: int, second: int, third: int) -> Layout:
    """A user's own `rater,subject,score` or `subject,score,time`, where both end in numbers."""
    if any(map(_is_no_id, columns.values(second))):
        if not any(map(_is_no_id, columns.values(third))):
            return {"subject": first, "score": second, "time": third}
    elif any(map(_is_no_id, columns.values(third))) or (
        len(set(columns.values(first))) == 1 < len(set(columns.values(second)))
    ):
        return {"rater": first, "subject": second, "score": third}
    raise InvalidInput(
        "the three columns can be read in two ways; say which with "
        "--columns rater,subject,score or --columns subject,score,time"
    )


def _is_small_score(cell: str) -> bool:
    score = parse_score(cell)
    return score is not None and abs(score.value) <= 100


def _is_no_id(cell: str) -> bool:
    """A score that nobody would use as a name: a word, a fraction, a signed number."""
    could_be_id = cell.isdecimal() or (len(cell) == 1 and cell.isalpha())
    return parse_score(cell) is not None and not could_be_id


def _could_be_time(cell: str) -> bool:
    return is_date(cell) or parse_number(cell) is not None


def _check_widths(rows: list[Record], width: int) -> None:
    for row in rows:
        if len(row.cells) > width and not row.cells[width].startswith("#"):
            raise bad_row(
                row.line,
                f"{len(row.cells)} cells where {width} were expected; quote a cell that holds the "
                "delimiter, or list the columns with --columns to pass over extra cells",
            )


def _settle_time(layout: Layout, columns: Columns, rows: list[Record], wanted: str | None) -> None:
    """Drop a time column that is empty throughout, and pair a date with its time of day."""
    time = layout["time"]
    if columns.name(time).casefold() == "day" and "month" in map(str.casefold, columns.names):
        raise InvalidInput(
            "the date is spread over several columns; join them, or keep the file's order with "
            "--columns time=-"
        )
    if wanted is None and not any(row.cell(time) for row in rows):
        del layout["time"]
    elif columns.mostly(time, is_date) and not any(":" in cell for cell in columns.values(time)):
        for index in (time + 1, *range(columns.width)):
            if index not in layout.values() and columns.mostly(index, is_clock):
                layout["clock"] = index
                break
