"""Which rows of a long list are wanted, and how they are given."""

import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypedDict, TypeVar

from protocols.errors import InvalidInput, shown
from protocols.limits import MAX_SUBJECT_BYTES
from trustnode.fields import Count, about

T = TypeVar("T")

MAX_ROWS = 100


class Paged(TypedDict):
    total: Annotated[Count, about("The rows that match, on all pages")]


class Wanted(NamedTuple):
    text: str  # that a row must contain
    only: str | None  # one kind of row
    offset: int
    limit: int

    def of(self, rows: Sequence[T]) -> list[T]:
        return list(rows[self.offset : self.offset + self.limit])

    def is_in(self, *texts: str | None) -> bool:
        return self.text.casefold() in "\n".join(filter(None, texts)).casefold()


def wanted_in(text: str, only: str | None, kinds: Sequence[str], offset: str, limit: str) -> Wanted:
    """From the values of a query."""
    if only and only not in kinds:
        raise InvalidInput(f"only must be one of {', '.join(kinds)}, not {shown(only)}")
    if len(text) > MAX_SUBJECT_BYTES:
        raise InvalidInput(f"the text to find is over {MAX_SUBJECT_BYTES} characters long")
    return Wanted(
        text.strip().encode(errors="replace").decode(),
        only or None,
        whole_number("offset", offset, 0, 10**9),
        whole_number("limit", limit, 1, MAX_ROWS),
    )


def whole_number(name: str, text: str, low: int, high: int) -> int:
    if re.fullmatch(r"-?[0-9]{1,12}", text) and low <= int(text) <= high:
        return int(text)
    raise InvalidInput(f"{name} must be a whole number from {low} to {high}, not {shown(text)}")
