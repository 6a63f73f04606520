"""How many requests with long replies may be on their way, so that they do not flood our line.

The window grows with each prompt reply while requests wait for it, and shrinks with each reply that
was queued or lost on its way. Silence says nothing of the line: the peer may be dead.
"""

from collections import deque
from collections.abc import Callable

_FIRST = 128  # requests: about 100 kB of replies
_LEAST = 16
_MOST = 1024


class Window:
    def __init__(self) -> None:
        self.size = _FIRST
        self._used = 0
        self._first = deque[Callable[[], None]]()
        self._others = deque[Callable[[], None]]()

    def enter(self, send: Callable[[], None], first: bool) -> None:
        """Calls `send` when there is room. One that is `first` passes the others."""
        (self._first if first else self._others).append(send)
        self._let_in()

    def leave(self) -> None:
        self._used -= 1
        self._let_in()

    def on_reply(self, was_queued: bool, was_lost: bool) -> None:
        if was_queued or was_lost:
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
