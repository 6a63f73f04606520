"""How many requests with long replies may be on their way, so that they do not flood our line.

The window grows with each prompt reply while requests wait for it, and shrinks with each reply that
was queued or lost on its way. Silence says nothing of the line: the peer may be dead.
"""

from collections import deque
from collections.abc import Callable
from math import inf

_FIRST = 128  # requests: about 100 kB of replies
_LEAST = 16
_MOST = 1024
_FEW = 8  # requests on their way, which make no queue
_REST = 5.0  # seconds without a reply, after which a narrow window may have had a passing cause


class Window:
    def __init__(self, now: Callable[[], float]) -> None:
        self.size = _FIRST
        self._now = now
        self._used = 0
        self._replied = -inf
        self._unloaded = 0.0  # the round trip of the latest that had the line to themselves
        self._first = deque[Callable[[], None]]()
        self._others = deque[Callable[[], None]]()

    @property
    def is_nearly_empty(self) -> bool:
        return self._used <= _FEW

    def enter(self, send: Callable[[], None], first: bool) -> None:
        """Calls `send` when there is room. One that is `first` passes the others."""
        if not self._used and self._now() - self._replied > _REST:
            self.size = max(self.size, _FIRST)
        (self._first if first else self._others).append(send)
        self._let_in()

    def leave(self) -> None:
        self._used -= 1
        self._let_in()

    def on_reply(self, seconds: float, was_alone: bool, was_late: bool, was_lost: bool) -> None:
        """If those that went alone are as late, the network has slowed, and not by our doing."""
        self._replied = self._now()
        if was_alone:
            self._unloaded += (seconds - self._unloaded) / 2
        if was_lost or (was_late and seconds > 2 * self._unloaded):
            self.size = max(self.size - 1 - was_lost, _LEAST)
        elif self._first or self._others:
            self.size = min(self.size + 1, _MOST)

    def close(self) -> None:
        self._first.clear()
        self._others.clear()

    def _let_in(self) -> None:
        while (waiting := self._first or self._others) and self._used < self.size:
            self._used += 1
            waiting.popleft()()
