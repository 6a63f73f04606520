"""Deleting the statements whose time is up: soon after a start, and hourly from then on."""

import asyncio
from collections.abc import Callable
from math import inf

from attrs import define

from overlay.dht.company import Company
from overlay.store.holdings import Holdings
from overlay.tasks import Tasks
from protocols.limits import HOUR

_TICK = 10.0


@define(slots=False)
class Expiry:
    """It waits until peers confirm the clock: one that is ahead would delete what is in date."""

    _holdings: Holdings
    _company: Company
    _time: Callable[[], float]
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._swept = -inf  # by the wall clock, which also runs while the machine sleeps
        self.wake = self._tasks.repeat(self._sweep, _TICK).set

    async def _sweep(self) -> float:
        started = self._time()
        if abs(started - self._swept) < HOUR or not self._company.clock.confirmed:
            return _TICK
        for keys in self._holdings.key_pages():
            self._holdings.expire(keys, self._time())
            await asyncio.sleep(0)
            if not self._company.clock.confirmed:
                return _TICK
        self._swept = started
        return _TICK
