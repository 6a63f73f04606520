"""The time in which this node was listening, by which it judges a peer too slow.

A stall of our own process (a busy machine, a slow disk, a host program that blocks the loop) is no
silence of the peer's. It shows as a timer that fires late, so one ticks while replies are awaited.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

STALL = 0.01  # a timer later than this was held up by our own process
_TICK = 0.1  # of a stall, at most this much goes unnoticed


class Stopwatch:
    def __init__(self, is_waiting: Callable[[], bool]) -> None:
        self._is_waiting = is_waiting
        self._loop = asyncio.get_running_loop()
        self._stalled = 0.0
        self._late_from: float | None = None  # for the next tick, if one is due

    def now(self) -> float:
        time = self._loop.time()
        if self._late_from is None:
            self._late_from = time + _TICK + STALL
            self._loop.call_later(_TICK, self._tick)
        elif time > self._late_from:
            self._stalled += time - self._late_from
            self._late_from = time
        return time - self._stalled

    @asynccontextmanager
    async def timeout(self, seconds: float) -> AsyncIterator[Callable[[float], None]]:
        """As `asyncio.timeout`. It gives a function that allows so many seconds more."""
        deadline = self.now() + seconds
        timer: asyncio.TimerHandle

        def extend(more: float) -> None:
            nonlocal deadline
            deadline += more

        def check() -> None:
            nonlocal timer
            if (left := deadline - self.now()) > STALL:
                timer = self._loop.call_later(left, check)
            else:
                scope.reschedule(0)

        async with asyncio.timeout(None) as scope:
            timer = self._loop.call_later(seconds, check)
            try:
                yield extend
            finally:
                timer.cancel()

    def _tick(self) -> None:
        self.now()
        self._late_from = None
        if self._is_waiting():
            self.now()
