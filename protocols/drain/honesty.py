"""Finds the hosts that download honestly, which a block of their range then spares."""

from protocols.drain.account import IN_FLIGHT
from protocols.drain.look import Look
from protocols.drain.meter import Connection

SHOWN = 0.75  # of what we sent, that an honest claim accounts for: the rest may be in flight


class HonestyCheck:
    """An HonestyCheck finds the peers that took a share of a torrent and showed its progress."""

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
    """Says whether the claim grew with what we sent. One that stands still shows nothing."""
    gained = (latest.progress - first.progress) * size
    return (
        latest.sent >= min(IN_FLIGHT, size / 2)
        and latest.progress * size >= SHOWN * latest.sent
        and gained > max(SHOWN * (latest.sent - first.sent), 0)
    )
