"""The guard's background work. A task that fails is logged, and the host never hears of it."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any

from protocols.errors import TrustnodeError

log = logging.getLogger("trustnode.bittorrent")


class Tasks:
    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()
        self._failure: str | None = None  # the latest, which is not logged again

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    async def stop(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()) and str(error) != self._failure:
            self._failure = str(error)
            trace = None if isinstance(error, TrustnodeError) else error
            log.warning("downloads go on, but the guard failed: %s", error, exc_info=trace)
