"""Judges what peers claim about themselves.

A claim is easily forged, and honest peers can make odd ones. So a claim never leads to a published
rating: at most it earns a ban on this node alone, or spares a host the block of its range.
"""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from protocols.drain.account import MB, SMALLEST_SHARE, Account
from protocols.drain.detector import Accounts, Conviction, Look, place_of
from protocols.drain.meter import Connection

LAG = 0.1  # of the torrent, by which a claim may trail what we sent
SMALLEST_LAG = 10 * MB
GRACE = 60.0  # seconds, for a late bitfield
SHOWN = 0.75  # of what we sent, that an honest claim accounts for: the rest may be in flight


class ClaimRules(NamedTuple):
    """ClaimRules are the optional rules, which are off by default."""

    progress: bool = False
    names: Sequence[str] = ()  # patterns with * and ?, for a whole name in any case

    def judge(self, look: Look, all_accounts: Accounts, now: float) -> Iterator[Conviction]:
        """Yields the hosts that break a rule. The detector must have had this look already."""
        accounts = all_accounts.get(look.torrent, {})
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
        latest.sent >= min(SMALLEST_SHARE, size / 2)
        and latest.progress * size >= SHOWN * latest.sent
        and gained > max(SHOWN * (latest.sent - first.sent), 0)
    )
