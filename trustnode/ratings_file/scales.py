"""From scores as written to 0..1. The scale depends on the values, never on their order."""

import re
from collections import Counter
from collections.abc import Set
from dataclasses import dataclass
from math import nextafter
from typing import NamedTuple

from protocols.errors import InvalidInput
from protocols.records.ratings import POSITIVE
from trustnode.ratings_file.cells import Score, bad_row, parse_number, parse_score, tidy


class Scale(NamedTuple):
    """`low` is worth 0 and `high` 1. A `low` above `high` is for grades where less is better."""

    low: float
    high: float
    stars: bool = False  # half a star, or none, is as bad as one

    def holds(self, value: float) -> bool:
        ends = (0 if self.stars else self.low, self.high)
        return min(ends) <= value <= max(ends)

    def apply(self, value: float) -> float:
        score = max(0.0, (value - self.low) / (self.high - self.low))
        if self.low == -self.high < value < 0:  # rounding must not make a tiny negative good
            return min(score, nextafter(POSITIVE, 0))
        return score

    def __str__(self) -> str:
        kind = "stars " if self.stars else "signed " if self.low == -self.high else ""
        return f"{kind}{self.low:g}..{self.high:g}"


UNIT = Scale(0, 1)
STARS = Scale(1, 5, stars=True)
PERCENT = Scale(0, 100)
_NAMED = {"stars": STARS, "percent": PERCENT, "unit": UNIT}
_WORDS = "good/bad"
_RANGE = r"([+-]?\d+(?:[.,]\d+)?) ?(?:\.\.\.?|-|to) ?([+-]?\d+(?:[.,]\d+)?)"


def read_scores(
    cells: list[str], lines: list[int], name: str, wanted: str | None, own: bool, notes: list[str]
) -> list[float]:
    """`name` is the column's name, and `wanted` the scale that the user gave."""

    def refuse(cell: str, problem: str) -> InvalidInput:
        return bad_row(lines[cells.index(cell)], f"the score {cell[:40]!r} {problem}")

    counts = Counter(cells)
    scores: dict[str, Score] = {}
    for cell in counts:
        if (score := parse_score(cell)) is None:
            raise refuse(cell, "is neither a number nor a word such as good or bad")
        scores[cell] = score
    numbers = {cell: score for cell, score in scores.items() if score.unit != "word"}
    wanted = wanted if wanted is None else tidy(wanted).casefold()
    if wanted == _WORDS and numbers:
        raise refuse(next(iter(numbers)), "is not a word such as good or bad")
    units = {score.unit for score in numbers.values()}
    values: Counter[float] = Counter()
    for cell, score in numbers.items():
        values[score.value] += counts[cell]

    try:
        if wanted is not None and wanted != _WORDS:
            scale = _given(wanted, values)
        else:
            scale = _marked(units, name, values) or _inferred(values, own, notes)
    except _Unsettled as doubt:
        cell = next(cell for cell, score in numbers.items() if score.value == doubt.value)
        raise refuse(cell, doubt.problem) from None

    in_percent = wanted is None and scale == PERCENT and "percent" in units
    for cell, score in scores.items():
        if score.unit == "word":
            if numbers and scale != UNIT and (wanted is None or len(cell) == 1):
                raise refuse(cell, f"is no number, but others are on the scale {scale}")
        elif not scale.holds(score.value):
            raise refuse(cell, f"is outside the scale {scale}; --scale sets another")
        elif in_percent and score.unit == "number" and 0 < score.value <= 1:
            raise refuse(cell, "has no % sign, as others do; --scale percent reads it as one")
    if numbers:
        middle = (scale.low + scale.high) / 2
        side = "more" if scale.low < scale.high else "less"
        advice = "" if wanted else "; --scale sets another"
        notes.append(f"scale: {scale}, where {middle:g} or {side} is good{advice}")
    else:
        neutral = any(score.value == POSITIVE for score in scores.values())
        notes.append(f"scale: {_WORDS}" + (", where neutral counts as good" if neutral else ""))
    worth = {c: s.value if s.unit == "word" else scale.apply(s.value) for c, s in scores.items()}
    return [worth[cell] for cell in cells]


@dataclass
class _Unsettled(Exception):
    """The scale is in doubt, and `value` shows why."""

    value: float
    problem: str


def _given(wanted: str, values: Counter[float]) -> Scale:
    if wanted == "signed":
        return _signed(values)
    if scale := _NAMED.get(wanted) or _range(re.fullmatch(_RANGE, wanted)):
        return scale
    raise InvalidInput(
        f"--scale takes signed, stars, percent, {_WORDS} or LOW..HIGH, not {wanted!r}"
    )


def _range(match: re.Match[str] | None) -> Scale | None:
    low, high = map(parse_number, match.groups()) if match else (None, None)
    return None if low is None or high is None or low == high else Scale(low, high)


def _marked(units: Set[str], name: str, values: Counter[float]) -> Scale | None:
    """The scale that the cells' units or the column's name state."""
    if not values:
        return UNIT
    if marks := units - {"number"}:
        return _NAMED[max(marks)]
    name = tidy(name[:80]).casefold()
    if stated := _range(re.search(_RANGE, name)):
        return STARS if stated == Scale(1, 5) else stated
    if re.search(r"(?<![a-z])stars?(?![a-z])|^star|stars$|sterne", name):
        return STARS
    if re.search(r"%|percent|pct", name):
        return PERCENT
    if re.search(r"(?<![a-z])sign(ed)?(?![a-z])", name) and max(values) > 1:
        return _signed(values)
    return None


def _signed(values: Counter[float]) -> Scale:
    """The values' own range if they reach both of its ends, else ±1, ±10 or ±100."""
    low = min(values, default=0)
    high = max(values, default=0)
    reach = max(-low, high)
    if not (-low == high >= 1):
        reach = next((usual for usual in (1, 10, 100) if reach <= usual), reach)
    return Scale(-reach, reach)


def _inferred(values: Counter[float], own: bool, notes: list[str]) -> Scale:
    low = min(values)
    high = max(values)
    total = values.total()
    if low < 0:
        _check_signed(values)
        return _signed(values)
    if high <= 1:
        return UNIT
    fractions = any(value < 1 and value != 0.5 for value in values)
    # Marks and stars crowd at the top. Signed ratings crowd at +1, and a stretch may lack a minus.
    crowded = (
        values[1] == max(values.values()) and 3 * sum(values[v] for v in (1, 2, 3)) >= 2 * total
    )
    if 3 <= high <= 5 and not fractions:
        if crowded and total >= 20:
            notes.append("most scores are low for stars; if +1 is good, set --scale signed")
        return STARS
    if 2 * sum(count for value, count in values.items() if value <= 1) > total and fractions:
        raise _Unsettled(high, "is outside 0..1, the scale of most rows; mend it, or set --scale")
    if not own and total >= 20 and low >= 1 and 5 < high <= 10 and crowded:
        notes.append("no score is negative, but most are 1 to 3 of 10, as signed ratings are")
        return Scale(-10, 10)
    top = next((usual for usual in (2, 5, 10, 100) if high <= usual), high)
    choices = [
        "signed (all are good)",
        *(["stars"] if high <= 5 else []),
        f"{min(low, 1) // 1:g}..{top:g}",
    ]
    raise _Unsettled(
        high,
        f"leaves the scale unclear: scores run from {low:g} to {high:g}; mend it, or choose "
        + " or ".join(f"--scale {choice}" for choice in choices),
    )


def _check_signed(values: Counter[float]) -> None:
    """One stray value must not change what all the others mean."""
    total = values.total()
    low = min(values)
    high = max(values)
    beyond = sum(count for value, count in values.items() if abs(value) > 10)
    if beyond and (beyond == 1 or beyond * 20 < total or max(-low, high) > 100) and -low != high:
        extreme = max(values, key=lambda value: (abs(value), value))
        raise _Unsettled(extreme, "is outside -10..10; mend it, or set --scale LOW..HIGH")
    rest = [value for value in values if value >= 0]
    if len(rest) != len(values) - 1 or len(rest) < 2:
        return
    alone = values[low] == 1
    if alone and total >= 10 and high <= 1 and any(0 < value < POSITIVE for value in rest):
        raise _Unsettled(low, f"is alone outside {UNIT}; mend it, or set --scale signed")
    marks = sum(count for value, count in values.items() if value > 2)
    if (low == -1 or (alone and high == 5)) and total >= 20 and 2 * marks > total:
        raise _Unsettled(
            low,
            "is the only negative score among high marks, so it may mean 'not rated'; "
            "remove such rows, or set --scale signed",
        )
