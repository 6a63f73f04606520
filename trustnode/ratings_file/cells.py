"""Reads numbers and scores as people write them."""

import re
import unicodedata
from math import isfinite
from typing import Literal, NamedTuple

from protocols.errors import InvalidInput

_DASHES = str.maketrans("−–—‒‐‑", "------")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?", re.I)
_GROUPED = re.compile(r"(\d{1,3}([ ,.'’])\d{3}(?:\2\d{3})+)((?!\2)[.,]\d+)?")
_WITH_UNIT = re.compile(r"(.+?) ?(%|stars?|★|(?:/|of|out of) ?5(?: stars)?)")

SHEET_ERROR = r"#(?:N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL|SPILL)!)"

_WORTH = {
    1.0: "good positive pos yes y true + up like trust support 好 好评 👍",
    0.5: "neutral 中评",
    0.0: "bad negative neg no n false - down dislike distrust oppose 差 差评 👎",
}
_WORDS = {word: worth for worth, words in _WORTH.items() for word in words.split()}


class Score(NamedTuple):
    """Holds a score as written, before any scale. A word's value is already within 0..1."""

    value: float
    unit: Literal["number", "word", "stars", "percent"]


def tidy(cell: str) -> str:
    """Normalises full-width digits, unusual spaces and dashes, and a spreadsheet's text mark."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return cell.removeprefix("'").strip()


def parse_number(cell: str) -> float | None:
    """A single comma or point is the decimal mark; several of them group thousands."""
    if len(cell) < 20 and cell.isdecimal():
        return float(cell)
    cell = tidy(cell)
    if len(cell) > 40:
        return None
    if grouped := _GROUPED.fullmatch(cell):
        cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    elif cell.startswith("(") and cell.endswith(")"):  # an accountant's minus
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", "."))
    return value if isfinite(value) else None


def parse_score(cell: str) -> Score | None:
    if (value := parse_number(cell)) is not None:
        return Score(value, "number")
    cell = tidy(cell).casefold().replace("\ufe0f", "")
    if cell in _WORDS:
        return Score(_WORDS[cell], "word")
    if re.fullmatch("[★⭐]+☆*", cell):
        return Score(len(cell.rstrip("☆")), "stars")
    if (match := _WITH_UNIT.fullmatch(cell)) and (value := parse_number(match[1])) is not None:
        return Score(value, "percent" if match[2] == "%" else "stars")
    return None


def bad_row(line: int, problem: str) -> InvalidInput:
    return InvalidInput(f"line {line}: {problem}")
