"""Accounts for what one host has taken of one torrent, and for how much of that is excused."""

from attrs import Factory, define

from protocols.drain.meter import Carry, Connection, Meter
from protocols.limits import DAY

MB = 1_000_000
SMALLEST_COPY = 20 * MB  # a client's counter runs some megabytes ahead of an honest peer
FORGIVEN = 7 * DAY  # in which one copy is forgiven
SHARE = 0.02  # of a copy: less is a trifle, even if every host of a range takes it
SMALLEST_SHARE = 4 * MB
MAX_CROWD = 8  # peers behind one address that each get a copy


def copy_of(size: int) -> int:
    """Returns the bytes that count as one copy of a torrent."""
    return max(size, SMALLEST_COPY)


@define
class Account:
    size: int  # of the torrent
    at: float  # when bytes last passed
    taken: float = 0.0  # bytes, less what it gave back and what time has forgiven
    answered_for: float = 0.0  # the part of those for which it has been convicted
    given: int = 0  # bytes, since it last counted as a giver
    claimed: float = 0.0  # the most progress that it has shown
    crowd: int = 1  # the most connections that it has had at once
    behind_since: float | None = None  # since when its claim has lagged what it took
    meter: Meter = Factory(Meter)

    def enter(self, connections: list[Connection], carry: Carry, now: float) -> bool:
        """Enters what has passed since the last look, and returns whether anything has."""
        sent, received = self.meter.read(connections, carry)
        if sent or received:
            forgiven = self.taken - self.owed(now)
            self.taken = max(0.0, self.taken - forgiven + sent - received)
            self.answered_for = max(0.0, self.answered_for - forgiven)
            self.given += received
            self.crowd = min(MAX_CROWD, max(self.crowd, len(self.meter.open)))
            self.at = now
        for connection in connections:
            self.claimed = max(self.claimed, min(1.0, connection.progress))
        return bool(sent or received)

    def owed(self, now: float) -> float:
        """Returns `taken`, less what time has forgiven since bytes last passed."""
        return max(0.0, self.taken - copy_of(self.size) * max(0.0, now - self.at) / FORGIVEN)

    @property
    def matters(self) -> bool:
        """Says whether the account is worth saving."""
        counts = [*self.meter.open.values(), *(last for _, last in self.meter.ended)]
        return max([self.taken, *(one.sent for one in counts)]) > self.share / 4

    @property
    def share(self) -> float:
        """Returns the bytes from which the host counts towards its range."""
        return max(SHARE * self.size, SMALLEST_SHARE)

    @property
    def excuse(self) -> float:
        """Returns the bytes of its claimed progress, and a copy for each further peer there.

        A claim is easily forged, so it can excuse one copy and can never convict.
        """
        return self.size * (self.claimed + self.crowd - 1)
