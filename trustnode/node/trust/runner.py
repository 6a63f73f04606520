"""Runs models beside the network: light steps on the loop, and heavy ones on a thread."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from overlay.host import Host
from protocols.models.stepping import Pause, step

T = TypeVar("T")


class ModelRunner:
    def __init__(self, host: Host) -> None:
        self.turn = asyncio.Lock()  # one step of one model at a time: its caches have no locks
        self._host = host

    async def run(self, evaluation: Coroutine[Any, Any, T], is_heavy: Callable[[], bool]) -> T:
        answer: object = None
        try:
            while True:
                async with self.turn:
                    if is_heavy():
                        result = await self.on_thread(partial(step, evaluation, answer))
                    else:
                        result = step(evaluation, answer)
                        await asyncio.sleep(0)  # with the turn, so that light steps do not add up
                if not isinstance(result, Pause):
                    return result
                answer = await result.work()
        finally:
            with suppress(ValueError):  # cancelled twice, with its thread still at work
                evaluation.close()

    async def on_thread(self, work: Callable[[], T]) -> T:
        """Waits for the thread even if cancelled, so that the caller's turn covers the work."""
        running = self._host.offload(work)
        try:
            return await asyncio.shield(running)
        except asyncio.CancelledError:
            await asyncio.wait([running])
            raise
