"""Byte counts for each connection, though Transmission shows only what passed lately.

From 4.1 it shows the bytes of the last minute. Before that it shows a speed, which is the bytes of
the last two seconds. Either is a sum over a sliding window, and gives two safe ways to count:

- When the sum grows between two looks, at least that much has passed.
- The sum can be added to the count of any look from before its window began.

A tally takes the larger result, so it is never above the truth.
"""

from collections import deque
from collections.abc import Mapping

from attrs import Factory, define

from overlay.addresses import Address


@define
class _Connection:
    recent: int = 0  # the sum at the last look
    count: int = 0
    settled: int = 0  # the count before the window began
    later: deque[tuple[float, int]] = Factory(deque)  # each count since, and when it was reached

    def gain(self, recent: int, window_start: float) -> int:
        """Returns the bytes that the new sum proves beyond the count."""
        while self.later and self.later[0][0] <= window_start:
            _, self.settled = self.later.popleft()
        gain = max(0, recent - self.recent, self.settled + recent - self.count)
        self.recent = recent
        return gain


class Tally:
    """The counts of one torrent, in one direction."""

    def __init__(self, window: float) -> None:
        self._window = window  # seconds
        self._connections: dict[Address, _Connection] = {}
        self._total: int | None = None
        self._unshared = 0  # bytes of the total that no connection's count has

    def add(self, recent: Mapping[Address, int], total: int, asked: float, answered: float) -> None:
        """Takes a look that Transmission answered between those two times.

        `recent` has the sum of every connection. `total` is the torrent's own count, which is
        exact. The connections together never gain more than it does, whatever their sums say.
        """
        known = self._connections
        self._connections = {name: known.get(name) or _Connection() for name in recent}
        gains = [
            (connection, connection.gain(recent[name], asked - self._window))
            for name, connection in self._connections.items()
        ]
        together = sum(gain for _, gain in gains)
        self._unshared += together if self._total is None else max(0, total - self._total)
        self._total = total
        shared = min(together, self._unshared)
        self._unshared -= shared
        for connection, gain in gains:
            if gain and shared:
                connection.count += gain * shared // together
                connection.later.append((answered, connection.count))

    def __getitem__(self, name: Address) -> int:
        return self._connections[name].count
