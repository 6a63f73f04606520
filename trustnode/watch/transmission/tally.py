"""Byte counts for a Transmission that shows only each peer's speed. They err on the low side."""

from collections.abc import Mapping

from overlay.addresses import Address

SPEED_SPAN = 2.0  # seconds over which Transmission measures a speed


class Reckoning:
    """Of one torrent, in one direction. No more is shared out than the torrent's own count."""

    def __init__(self) -> None:
        self._before: tuple[int, float] | None = None  # the torrent's count, and when
        self._counts: dict[Address, float] = {}

    def add(self, speeds: Mapping[Address, float], total: int, now: float) -> None:
        """`speeds` has every connection, and `total` is what has ever passed on the torrent."""
        earlier, then = self._before or (total, now)
        self._before = total, now
        together = sum(speeds.values())
        seconds = min(now - then, SPEED_SPAN, max(0, total - earlier) / together) if together else 0
        self._counts = {
            name: self._counts.get(name, 0) + speed * seconds for name, speed in speeds.items()
        }

    def __getitem__(self, name: Address) -> int:
        return int(self._counts[name])
