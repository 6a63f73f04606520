"""Counts the bytes of each connection, though Transmission shows only what passed lately.

From 4.1 it shows the bytes of the last minute. Before that it shows a speed, which is the bytes of
the last two seconds. Either is a sum over a sliding window, and gives two safe ways to count:

- When the sum grows between two polls, at least that much has passed.
- The sum can be added to the count of any poll from before its window began.

We take the larger result, so a count is never above the truth.
"""

from collections import deque
from collections.abc import Mapping

from attrs import Factory, define

from overlay.addresses import Address


@define
class _ConnectionCount:
    recent: int = 0  # the sum at the last poll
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


@define
class ByteCounter:
    """A ByteCounter holds the counts of one torrent, in one direction."""

    _connections: dict[Address, _ConnectionCount] = Factory(dict)
    _total: int | None = None
    _unshared: int = 0  # bytes of the total that no connection's count has

    def update(
        self, recent: Mapping[Address, int], total: int, window_start: float, now: float
    ) -> dict[Address, int]:
        """Takes the sum of every connection since `window_start`, and returns their counts.

        `total` is the torrent's own count, which is exact. The connections together never gain
        more than it does, whatever their sums say.
        """
        connections = {name: self._connections.get(name) or _ConnectionCount() for name in recent}
        gains = {name: one.gain(recent[name], window_start) for name, one in connections.items()}
        together = sum(gains.values())
        self._unshared += together if self._total is None else max(0, total - self._total)
        shared = min(together, self._unshared)
        self._unshared -= shared
        self._connections, self._total = connections, total
        for name, connection in connections.items():
            if gains[name] and shared:
                connection.count += gains[name] * shared // together
                connection.later.append((now, connection.count))
        return {name: connection.count for name, connection in connections.items()}
