"""Keeps the event loop free during long work.

Work that blocks, or that only computes, goes to a thread. A long loop there draws its items through
`paced`. A long loop that must stay on the event loop, because it changes what the loop owns, draws
them through `in_turns`.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator
from time import monotonic, sleep
from typing import TypeVar

T = TypeVar("T")

TURN = 0.002  # seconds of work at a time
PAUSE = 0.0005  # seconds, in which a thread that waits for the GIL gets it


def paced(items: Iterable[T]) -> Iterator[T]:
    """Yields the items, and pauses now and then so that the loop's thread gets the GIL."""
    began = monotonic()
    for item in items:
        yield item
        if monotonic() - began > TURN:
            sleep(PAUSE)
            began = monotonic()


async def in_turns(items: Iterable[T], size: int) -> AsyncIterator[T]:
    """Yields the items, and lets other tasks run after every `size` of them.

    It counts rather than times, so that a simulation is repeatable.
    """
    for count, item in enumerate(items, 1):
        yield item
        if count % size == 0:
            await asyncio.sleep(0)
