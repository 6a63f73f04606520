"""Long loops that leave the host's event loop its turn."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from time import monotonic
from typing import TypeVar

from trustnode.blocking.pacing import TURN
from trustnode.blocking.pacing import paced as paced

T = TypeVar("T")


async def in_turns(items: Iterable[T]) -> AsyncIterator[T]:
    """For a task on the loop itself."""
    began = monotonic()
    for item in items:
        yield item
        if monotonic() - began > TURN:
            await asyncio.sleep(0)
            began = monotonic()
