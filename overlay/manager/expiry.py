"""Deleting the statements whose time is up: soon after a start, and hourly from then on."""

import asyncio
from math import inf

from overlay.dht.service import Dht
from overlay.store.holdings import Holdings
from overlay.tasks import Tasks

_HOURLY = 3600.0
_TICK = 10.0


class Expiry:
    """It waits until peers confirm the clock: one that is ahead would delete what is in date."""

    def __init__(self, dht: Dht, holdings: Holdings, tasks: Tasks) -> None:
        self._dht = dht
        self._holdings = holdings
        self._swept = -inf  # by the wall clock, which also runs while the machine sleeps
        dht.watchers.append(tasks.repeat(self._sweep, _TICK).set)

    async def _sweep(self) -> float:
        dht = self._dht
        started = dht.host.time()
        if abs(started - self._swept) < _HOURLY:
            return _TICK
        after = b""
        while dht.clock.confirmed:
            keys = self._holdings.keys(after)
            if not keys:
                self._swept = started
                break
            self._holdings.expire(keys, dht.host.time())
            after = keys[-1].id
            await asyncio.sleep(0)
        return _TICK
