"""Limits the requests with long replies that are under way, so that they do not flood our line.

The window steers for a short queue, be it on the line or in our own process. It grows with each
prompt reply while requests wait for room, and shrinks with each that was queued for long or lost.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from enum import IntEnum
from math import inf

from overlay.tasks import settle
from protocols.limits import K

_FIRST = 128  # requests: about 100 kB of replies
_LEAST = 16
_MOST = 1024
_QUEUE = 0.2  # seconds beyond the round trip
_FEW = 8  # replies, which make no queue
_REST = 5.0  # seconds without a reply, after which a narrow window may have had a passing cause


class Priority(IntEnum):
    """What is further along goes first, and what nobody waits for last."""

    REPEAT = 0
    REQUEST = 1
    NEW_READ = 2
    BACKGROUND = 3


class Window:
    def __init__(self) -> None:
        self.size: float = _FIRST
        self.replies = 0  # so far
        self._loop = asyncio.get_running_loop()
        self._used = 0
        self._replied = -inf
        self._unloaded = 0.0  # the round trip of the latest that had the line to themselves
        self._queues = [deque[Callable[[], int]]() for _ in Priority]

    def enter(self, send: Callable[[], int], priority: Priority) -> None:
        """Calls `send` when there is room. It returns how many places it holds until `leave`."""
        if not self._used and self._loop.time() - self._replied > _REST:
            self.size = max(self.size, _FIRST)
        self._queues[priority].append(send)
        self._let_in()

    def leave(self, places: int = 1) -> None:
        self._used -= places
        self._let_in()

    async def wait_for_room(self) -> None:
        """Waits until a read may ask its K managers, which it must then do at once."""
        if not any(self._queues):
            return
        room: asyncio.Future[None] = self._loop.create_future()

        def wake() -> int:
            settle(room)
            self._loop.call_soon(self.leave, K)  # by then its requests wait for these places
            return K

        self.enter(wake, Priority.NEW_READ)
        await room

    def on_reply(self, seconds: float, replies_at_sending: int) -> None:
        """A reply that few others came before shows the network's own delay, however long."""
        self._replied = self._loop.time()
        if self.replies - replies_at_sending < _FEW:
            self._unloaded += (seconds - self._unloaded) / _FEW
        self.replies += 1
        queued = max(seconds - self._unloaded, 0.0)
        if queued > _QUEUE or any(self._queues):
            self._resize(max(1 - queued / _QUEUE, -1))

    def on_loss(self) -> None:
        """Counts a lost reply of a live peer. The silence of the dead says nothing of the line."""
        self._resize(-2)

    def _resize(self, change: float) -> None:
        self.size = min(max(self.size + change, _LEAST), _MOST)

    def _let_in(self) -> None:
        for queue in self._queues:
            while queue and self._used < self.size:
                places = queue.popleft()()
                self._used += places
