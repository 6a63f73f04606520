"""Judges what peers claim about themselves. That earns a pause at most, since claims are cheap."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from attrs import Factory, define

from protocols.drain.account import MB, Account
from protocols.drain.evidence import Evidence
from protocols.drain.look import Look
from protocols.drain.places import place_of
from protocols.drain.suspect import Suspect
from protocols.limits import DAY

# Programs that exist only to drain, by their names and by how their peer IDs begin.
KNOWN_DRAINERS = ("dt/torrent*", "hp/torrent*", "xm/torrent*", "-DT*", "-HP*", "-XM*", "Rain 0.0.0")
PAUSE = 3 * DAY
LAG = 0.1  # of the torrent, by which a claim may trail what we sent
SMALLEST_LAG = 10 * MB
GRACE = 60.0  # seconds, for a late bitfield
AGAIN_AFTER = 30.0  # seconds, if the host is still there


@define
class ClaimRules:
    names: Sequence[str] = KNOWN_DRAINERS  # patterns with * and ?, for a whole name in any case
    progress: bool = False  # whether to ban for lag alone, which honest peers can have too
    _behind_since: dict[tuple[str, str], float] = Factory(dict)  # by host and torrent

    def judge(self, look: Look, suspects: Mapping[str, Suspect], now: float) -> Iterator[Evidence]:
        """Yields the pauses for names. The detector must have had this look already."""
        for connection in look.connections:
            place = place_of(connection.address)
            suspect = suspects.get(place.host) if place else None
            if not suspect or now < suspect.stopped_at + AGAIN_AFTER:
                continue
            if pattern := _first_match(connection.names, tuple(self.names)):
                yield suspect.stop("paused", f"its program's name matches {pattern}", now, PAUSE)
            elif self.progress and _lags(suspect.accounts[look.torrent]):
                self._behind_since.setdefault((suspect.host, look.torrent), now)

    def overdue(self, suspects: Mapping[str, Suspect], now: float) -> Iterator[Evidence]:
        """Yields the pauses for progress that has lagged too long, even if the host has left."""
        for (host, torrent), since in list(self._behind_since.items()):
            account = suspects[host].accounts.get(torrent) if host in suspects else None
            if not (account and _lags(account)):
                del self._behind_since[host, torrent]
            elif now - since >= GRACE:
                reason = "it shows much less progress than it was sent"
                yield suspects[host].stop("paused", reason, now, PAUSE)


@lru_cache(maxsize=4096)
def _first_match(names: tuple[str, ...], patterns: tuple[str, ...]) -> str | None:
    for pattern in patterns:
        if any(fnmatchcase(name.lower(), pattern.lower()) for name in names if name):
            return pattern
    return None


def _lags(account: Account) -> bool:
    return account.unshown > max(LAG * account.held, SMALLEST_LAG)
