"""Long loops on a thread that leave the event loop its turn."""

from collections.abc import Iterable, Iterator
from time import monotonic, sleep
from typing import TypeVar

T = TypeVar("T")

TURN = 0.002  # seconds of work at a time
PAUSE = 0.0005  # seconds, in which a thread that waits for the GIL gets it


def paced(items: Iterable[T]) -> Iterator[T]:
    """For a thread: one that never pauses makes the loop wait for the GIL after each I/O call."""
    began = monotonic()
    for item in items:
        yield item
        if monotonic() - began > TURN:
            sleep(PAUSE)
            began = monotonic()
