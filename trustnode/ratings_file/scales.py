"""Maps scores as written to 0..1. The scale depends on the values, never on their order."""

import re
from collections import Counter
from collections.abc import Set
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
_NAMED = {"stars": STARS, "percent": PERCENT, "unit": UNIT, "good/bad": UNIT}
_RANGE = r"([+-]?\d+(?:[.,]\d+)?) ?(?:\.\.\.?|-|to) ?([+-]?\d+(?:[.,]\d+)?)"

_Doubt = tuple[float, str]  # a value that leaves the scale in doubt, and why


def read_scores(
    cells: list[str], lines: list[int], name: str, wanted: str | None, own: bool, notes: list[str]
) -> list[float]:
    """Returns scores from 0 to 1. `name` is the column's name, and `wanted` the user's --scale."""

    def refuse(cell: str, problem: str) -> InvalidInput:
        return bad_row(lines[cells.index(cell)], f"the score {cell[:40]!r} {problem}")

    wanted = wanted if wanted is None else tidy(wanted).casefold()
    scores: dict[str, Score] = {}
    values = Counter[float]()  # of the scores that are no words
    for cell, count in Counter(cells).items():
        if (score := parse_score(cell)) is None:
            raise refuse(cell, "is neither a number nor a word such as good or bad")
        scores[cell] = score
        if score.unit != "word":
            values[score.value] += count
            if wanted == "good/bad":
                raise refuse(cell, "is not a word such as good or bad")
    units = {score.unit for score in scores.values()}
    stated = _stated(units, name, values) if wanted is None else _given(wanted, values)
    scale = stated or _inferred(values, own, notes)
    if not isinstance(scale, Scale):
        value, problem = scale
        raise refuse(next(cell for cell in scores if scores[cell] == (value, "number")), problem)

    for cell, (value, unit) in scores.items():
        if unit == "word":
            if values and scale != UNIT and (wanted is None or len(cell) == 1):
                raise refuse(cell, f"is no number, but others are on the scale {scale}")
        elif not scale.holds(value):
            raise refuse(cell, f"is outside the scale {scale}; --scale sets another")
        elif not wanted and "percent" in units and unit == "number" and 0 < value <= 1:
            raise refuse(cell, "has no % sign, as others do; --scale percent reads it as one")
    if values:
        middle = (scale.low + scale.high) / 2
        side = "more" if scale.low < scale.high else "less"
        advice = "" if wanted else "; --scale sets another"
        notes.append(f"scale: {scale}, where {middle:g} or {side} is good{advice}")
    else:
        neutral = any(score.value == POSITIVE for score in scores.values())
        notes.append("scale: good/bad" + (", where neutral counts as good" if neutral else ""))
    worth = {c: s.value if s.unit == "word" else scale.apply(s.value) for c, s in scores.items()}
    return [worth[cell] for cell in cells]


def _given(wanted: str, values: Counter[float]) -> Scale:
    if wanted == "signed":
        return _signed(values)
    if scale := _NAMED.get(wanted) or _range(re.fullmatch(_RANGE, wanted)):
        return scale
    raise InvalidInput(
        f"--scale takes signed, stars, percent, good/bad or LOW..HIGH, not {wanted!r}"
    )


def _range(match: re.Match[str] | None) -> Scale | None:
    low, high = map(parse_number, match.groups()) if match else (None, None)
    return None if low is None or high is None or low == high else Scale(low, high)


def _stated(units: Set[str], name: str, values: Counter[float]) -> Scale | None:
    """Returns the scale that the cells' units or the column's name state."""
    if not values:
        return UNIT
    if marks := units - {"number", "word"}:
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
    """Returns the values' own range if they reach both of its ends, else ±1, ±10 or ±100."""
    low = min(values, default=0)
    high = max(values, default=0)
    reach = max(-low, high)
    if not (-low == high >= 1):
        reach = next((usual for usual in (1, 10, 100) if reach <= usual), reach)
    return Scale(-reach, reach)


def _inferred(values: Counter[float], own: bool, notes: list[str]) -> Scale | _Doubt:
    low, high, total = min(values), max(values), values.total()
    if low < 0:
        return _stray_among_signed(values) or _signed(values)
    if high <= 1:
        return UNIT
    # Stars crowd at the top. Signed ratings crowd at +1, and a stretch of them may lack a minus.
    mostly_low = 3 * (values[1] + values[2] + values[3]) >= 2 * total
    seems_signed = total >= 20 and mostly_low and values[1] == max(values.values())
    fractions = any(value < 1 and value != 0.5 for value in values)
    if 3 <= high <= 5 and not fractions:
        if seems_signed:
            notes.append("most scores are low for stars; if +1 is good, set --scale signed")
        return STARS
    if seems_signed and not own and low >= 1 and 5 < high <= 10:
        notes.append("no score is negative, but most are 1 to 3 of 10, as signed ratings are")
        return Scale(-10, 10)
    if fractions and 2 * sum(values[value] for value in values if value <= 1) > total:
        return high, "is outside 0..1, the scale of most rows; mend it, or set --scale"
    top = next((usual for usual in (2, 5, 10, 100) if high <= usual), high)
    stars = "--scale stars or " if high <= 5 else ""
    return high, (
        f"leaves the scale unclear: scores run from {low:g} to {high:g}; mend it, or choose "
        f"--scale signed (all are good) or {stars}--scale {min(low, 1) // 1:g}..{top:g}"
    )


def _stray_among_signed(values: Counter[float]) -> _Doubt | None:
    """Finds one stray value that would change what all the others mean."""
    low, high, total = min(values), max(values), values.total()
    extreme = high if high >= -low else low
    beyond = sum(values[value] for value in values if abs(value) > 10)
    if beyond and -low != high and (beyond == 1 or beyond * 20 < total or abs(extreme) > 100):
        return extreme, "is outside -10..10; mend it, or set --scale LOW..HIGH"
    if len(values) < 3 or sum(value < 0 for value in values) > 1:
        return None
    alone = values[low] == 1
    if alone and total >= 10 and high <= 1 and any(0 < value < POSITIVE for value in values):
        return low, f"is alone outside {UNIT}; mend it, or set --scale signed"
    high_marks = sum(values[value] for value in values if value > 2)
    if (low == -1 or (alone and high == 5)) and total >= 20 and 2 * high_marks > total:
        return low, (
            "is the only negative score among high marks, so it may mean 'not rated'; "
            "remove such rows, or set --scale signed"
        )
    return None
