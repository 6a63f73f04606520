"""Does jobs in the background, and tries each again until it succeeds."""

import asyncio
from collections.abc import Awaitable, Callable
from math import inf
from typing import Generic, TypeVarTuple

from overlay.tasks import Tasks, delayed, each
from protocols.limits import DAY

Job = TypeVarTuple("Job")

_FIRST_PAUSE = 1.0
_LONGEST_PAUSE = 300.0
_PARALLEL = 8


class Retrier(Generic[*Job]):
    """A Retrier calls `attempt(*job)` for each job, with growing pauses, until it returns True.

    One job's failure never hurries another's next try. Where there is only one job, it is `()`.
    """

    def __init__(
        self,
        attempt: Callable[[*Job], Awaitable[bool]],
        tasks: Tasks,
        *,
        delay: float = 0.0,
        spacing: float = 0.0,
    ) -> None:
        """A pass begins after `delay` and is followed by `spacing`, so that a burst shares one."""
        self._attempt = attempt
        self._spacing = spacing
        self._now = asyncio.get_running_loop().time
        self._waiting: dict[tuple[*Job], tuple[float, float]] = {}  # the next try, the last pause
        self._wake = delayed(tasks.repeat(self._pass, DAY).set, delay)

    def add(self, *job: *Job) -> None:
        """Has the job tried soon, also if it is running or pausing just now."""
        _, pause = self._waiting.get(job, (-inf, 0.0))
        self._waiting[job] = -inf, pause
        self._wake()

    def add_failed(self, *job: *Job) -> None:
        """Takes over a job at which the caller has just failed."""
        self._waiting[job] = self._now() + _FIRST_PAUSE, _FIRST_PAUSE
        self._wake()

    def retry_now(self) -> None:
        """Ends all pauses, since what made the jobs fail may be over."""
        self._waiting = dict.fromkeys(self._waiting, (-inf, 0.0))
        self._wake()

    async def _pass(self) -> float:
        now = self._now()
        if ready := [job for job, (due, _) in self._waiting.items() if due <= now]:
            await each(ready, self._try, _PARALLEL)
            await asyncio.sleep(self._spacing)
        soonest, _ = min(self._waiting.values(), default=(now + DAY, 0.0))
        return max(soonest - self._now(), _FIRST_PAUSE)

    async def _try(self, job: tuple[*Job]) -> None:
        await asyncio.sleep(0)  # thousands of jobs may find nothing to do, and so never wait
        _, pause = self._waiting.pop(job)
        done = False
        try:
            done = await self._attempt(*job)
        finally:
            if not done:
                pause = min(max(pause * 1.5, _FIRST_PAUSE), _LONGEST_PAUSE)
                self._waiting.setdefault(job, (self._now() + pause, pause))
