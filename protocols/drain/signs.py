"""Optional rules on what a peer claims. Honest peers can trip them, so their bans stay local."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from protocols.drain.account import MB, Account
from protocols.drain.detector import Conviction, Look, place_of
from protocols.drain.meter import Connection

LAG = 0.1  # of the torrent, by which a claim may trail what we sent
SMALLEST_LAG = 10 * MB
GRACE = 60.0  # seconds, for a late bitfield


class Signs(NamedTuple):
    progress: bool = False
    names: Sequence[str] = ()  # patterns with * and ?, for a whole name in any case

    def judge(self, look: Look, accounts: dict[str, Account], now: float) -> Iterator[Conviction]:
        """Call it after the detector's look, with the torrent's accounts."""
        for connection in look.connections if self.progress or self.names else ():
            place = place_of(connection.address)
            if place is None or place.host not in accounts:
                continue
            if pattern := self._pattern_for(connection):
                yield Conviction(place.host, f"its program's name matches {pattern}")
            elif self.progress and _lags(accounts[place.host], now):
                yield Conviction(place.host, "it shows much less progress than it was sent")

    def _pattern_for(self, connection: Connection) -> str | None:
        for pattern in self.names:
            if any(fnmatchcase(name.lower(), pattern.lower()) for name in connection.names if name):
                return pattern
        return None


def _lags(account: Account, now: float) -> bool:
    lag = min(account.taken - account.answered_for, account.size) - account.claimed * account.size
    if lag <= max(LAG * account.size, SMALLEST_LAG):
        account.behind_since = None
    elif account.behind_since is None:
        account.behind_since = now
    elif now - account.behind_since >= GRACE:
        account.behind_since = None
        return True
    return False
