"""Cuts long sequences into parts."""

from collections.abc import Iterator, Sequence
from typing import Any


def batches(items: Sequence[Any], size: int) -> Iterator[Sequence[Any]]:
    return (items[at : at + size] for at in range(0, len(items), size))
