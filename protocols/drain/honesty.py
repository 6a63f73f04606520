"""Which peers took their share of a torrent and showed it. It is all that a seeder sees of honesty.

Progress is a peer's own claim, so this only ever spares a host the block of its range.
"""

from protocols.drain.account import SMALLEST_SHARE
from protocols.drain.detector import Look
from protocols.drain.meter import Connection

SHOWN = 0.75  # of what we sent, that its progress must account for: the rest may be in flight


class Honesty:
    def __init__(self) -> None:
        self._first: dict[str, dict[tuple[str, int], Connection]] = {}  # by torrent: as first seen

    def look(self, look: Look) -> list[str]:
        """Returns the addresses whose progress has kept up with what they took."""
        earlier = self._first.pop(look.torrent, {})
        first = {one[:2]: earlier.get(one[:2], one) for one in look.connections}
        if first:
            self._first[look.torrent] = first
        return [
            one.address for one in look.connections if _keeps_up(first[one[:2]], one, look.size)
        ]


def _keeps_up(first: Connection, latest: Connection, size: int) -> bool:
    """A claim that stands still, however high, shows nothing."""
    gained = (latest.progress - first.progress) * size
    return (
        latest.sent >= min(SMALLEST_SHARE, size / 2)
        and latest.progress * size >= SHOWN * latest.sent
        and gained > max(SHOWN * (latest.sent - first.sent), 0)
    )
