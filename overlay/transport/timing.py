"""Says how long to wait for a peer, by its round trips and a clock that skips our own stalls."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import Address

STALL = 0.01  # a timer later than this was held up by our own process
_TICK = 0.1  # of a stall, at most this much goes unnoticed
_FIRST_PATIENCE = 0.25
_LONGEST_PATIENCE = 1.0
_LOSS_SAMPLE = 64  # replies, about, by which loss is judged


@define
class _Estimate:
    """An _Estimate follows a round trip's time, as RFC 6298 does."""

    mean: float
    spread: float

    def add(self, sample: float) -> None:
        self.spread += (abs(sample - self.mean) - self.spread) / 4
        self.mean += (sample - self.mean) / 8


class RoundTrips:
    def __init__(self) -> None:
        self.loss = 0.0  # of the latest answered requests, the share that needed a repeat
        self.usual = _Estimate(0.0, 0.0)  # over all peers
        self._by_peer = FIFOCache[Address, _Estimate](limits.MAX_LINKS)

    def patience(self, address: Address, linked: bool) -> float:
        """Returns the seconds after which a request to this peer is overdue."""
        if not self._by_peer:
            return _FIRST_PATIENCE
        trip = self._by_peer.get(address, self.usual)
        patience = max(trip.mean + 4 * trip.spread, 1.5 * trip.mean, 2 * self.usual.mean)
        return min(max(patience, limits.MIN_PATIENCE) * (1 if linked else 2), _LONGEST_PATIENCE)

    def add(self, address: Address, sample: float, was_repeated: bool) -> None:
        self.loss += (was_repeated - self.loss) / _LOSS_SAMPLE
        if self._by_peer:
            self.usual.add(sample)
        else:
            self.usual = _Estimate(sample, sample / 2)
        if trip := self._by_peer.get(address):
            trip.add(sample)
        else:
            self._by_peer[address] = _Estimate(sample, sample / 2)


class TimeoutClock:
    """A TimeoutClock counts only the time in which this node was listening.

    A stall of our own process (a busy machine, a slow disk, a program that blocks the loop) is no
    silence of the peer's. It shows as a timer that fires late, so one ticks while `is_waiting`.
    """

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
        """Works as `asyncio.timeout`, and gives a function that allows so many seconds more."""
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
