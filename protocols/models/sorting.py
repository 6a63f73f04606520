"""Sorting that lets other threads run.

`sorted` keeps Python's global lock until it is done. Over the raters of a crowded subject that
would stop the host's event loop, even though the model runs on a thread.
"""

from heapq import merge
from typing import Any, TypeVar

Row = TypeVar("Row", bound=tuple[Any, ...])

_AT_ONCE = 1024


def in_order(rows: list[Row], reverse: bool = False) -> list[Row]:
    """The same as `sorted(rows, reverse=reverse)`."""
    if len(rows) <= _AT_ONCE:
        return sorted(rows, reverse=reverse)
    starts = range(0, len(rows), _AT_ONCE)
    pieces = [sorted(rows[start : start + _AT_ONCE], reverse=reverse) for start in starts]
    return list(merge(*pieces, reverse=reverse))
