"""Reads the names of raters and subjects. They are text, but spreadsheets take some for numbers."""

import re
from collections.abc import Callable
from decimal import Decimal

from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import SHEET_ERROR, bad_row

_WHOLE_FLOAT = re.compile(r"\d+[.,]0+")
_EXPONENT = re.compile(r"\d(?:[.,](\d{1,20}))?e\+(\d\d)", re.I)
_NO_NUMBER = {"nan", "inf", "n/a", "na", "null", "none", "\\n"}


def read_names(cells: list[str], lines: list[int], spell: Callable[[str], str]) -> list[str]:
    """Returns each cell's name. `spell` gives its canonical form, or raises InvalidInput."""
    names = dict.fromkeys(cells, "")
    absent = {cell for cell in names if cell.casefold() in _NO_NUMBER}
    others = names.keys() - absent
    floats = all(map(_WHOLE_FLOAT.fullmatch, others))  # a data frame's way to write ID 6 is 6.0
    numeric = bool(others) and (floats or all(map(str.isdecimal, others)))
    exponents = {cell: match for cell in names if (match := _EXPONENT.fullmatch(cell))}
    decimals = max((len(match[1] or "") for match in exponents.values()), default=0)
    for cell in names:
        name = cell.rstrip("0")[:-1] if floats and cell in others else cell
        try:
            if cell in exponents:
                number = Decimal(cell.replace(",", "."))
                if int(exponents[cell][2]) > decimals or number != int(number):
                    raise InvalidInput(f"{cell!r} is what rounding left of a name")
                name = str(int(number))
            elif re.fullmatch(SHEET_ERROR, cell) or (numeric and cell in absent):
                raise InvalidInput(f"{cell!r} stands where a name is missing")
            names[cell] = spell(name)
        except InvalidInput as error:
            raise bad_row(lines[cells.index(cell)], str(error)) from None
    return [names[cell] for cell in cells]
