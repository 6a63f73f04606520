"""Simulates the programs that take from us, with the delays that real ones were seen to have.

- A connection is listed for up to a second before its bitfield comes.
- Over TCP, 1 to 4 seconds of data are in flight, and 16 MB at most. Over uTP it is 0.3 seconds.
- Progress is shown in whole pieces, and several pieces may be unfinished at once.
- After a drop, libtorrent comes back in seconds at most twice, and later in a minute. Over uTP it
  keeps its port, and half the time it takes 136 seconds to notice. Transmission takes 6 to 15.
- A peer that is turned away keeps trying, less and less often, but at least every half hour.
"""

from collections.abc import Callable, Generator, Iterator
from random import Random
from typing import NamedTuple

from attrs import Factory, define

from tests.bench.drainers.client import Script, SeededTorrent, SeedingClient, Upload

MB = 1_000_000
MOMENT = 60.0  # seconds. A peer that a ban turns away for longer is shut out
ANNOUNCE = 1800.0  # seconds between a peer's calls to its tracker


class PeerProgram(NamedTuple):
    names: tuple[str, str]
    returns: tuple[float, float]  # seconds after a drop, at least and at most
    is_libtorrent: bool = False
    unfinished: int = 0  # bytes in open pieces, if that is more than a piece


QBITTORRENT = PeerProgram(("qBittorrent/5.1.0", "-qB5100-"), (61, 65), is_libtorrent=True)
DELUGE = PeerProgram(("Deluge/2.2.0", "-DE220s-"), (61, 65), is_libtorrent=True)
TRANSMISSION = PeerProgram(("Transmission 4.1.0", "-TR4100-"), (6, 15), unfinished=3 * MB)
RARE_CALLER = PeerProgram(QBITTORRENT.names, (ANNOUNCE / 2, ANNOUNCE))  # as if we had called it
DISGUISED = PeerProgram(QBITTORRENT.names, (1, 5))  # a drainer's own code, under a common name

Showing = Callable[[Upload, float], float | None]  # the new bytes announced, or None for no claim


def at_once(upload: Upload, now: float) -> float:
    return upload.arrived(now)


def bitfield_only(upload: Upload, now: float) -> float:
    return 0.0


def a_minute_late(upload: Upload, now: float) -> float:
    return upload.arrived(now - 60)


def late_bitfield(upload: Upload, now: float) -> float | None:
    return upload.arrived(now) if now > upload.starts + 5 else None


def nothing(upload: Upload, now: float) -> None:
    return None


@define
class Leecher:
    """A Leecher is one running program. Its methods are steps of a script."""

    client: SeedingClient
    random: Random
    address: str
    program: PeerProgram
    speed: float
    spare_addresses: Iterator[str] | None = None  # to which it moves when it meets a ban

    drops: int = 0  # after which it was let in again within a moment
    was_shut_out: bool = False
    has_finished: bool = False

    _is_utp: bool = Factory(lambda self: self.random.random() < 0.5, takes_self=True)
    _fast_returns: int = Factory(lambda self: self.random.randint(0, 2), takes_self=True)
    _port: int = Factory(lambda self: self.random.randrange(1024, 65536), takes_self=True)
    _was_dropped: bool = False

    def download(
        self, torrent: SeededTorrent, wanted: float, shows: Showing = at_once, had: float = 0
    ) -> Script:
        """Takes the bytes, and keeps what has arrived when it is dropped."""
        left = int(wanted)
        while left > 0:
            arrived = yield from self.visit(torrent, left, shows, had)
            had, left = had + arrived, left - arrived

    def visit(
        self,
        torrent: SeededTorrent,
        amount: float,
        shows: Showing,
        had: float = 0,
        stays: float = 0.0,
    ) -> Generator[float | Upload, None, int]:
        """Makes one connection, and returns the bytes that arrived."""
        yield from self._get_in(torrent)
        uniform = self.random.uniform
        unfinished = max(self.program.unfinished, uniform(0, torrent.piece))

        def claim(upload: Upload, now: float) -> float:
            if (new := shows(upload, now)) is None:
                return 0
            if had + new >= torrent.size:
                return torrent.size
            return max(0, had + new - unfinished) // torrent.piece * torrent.piece

        speed = self.speed * uniform(0.9, 1.0)
        upload = Upload(
            torrent,
            self.address,
            port=self._port if self._is_utp else self.random.randrange(1024, 65536),
            names=self.program.names,
            starts=self.client.now + uniform(0.1, 1.0),
            speed=speed,
            amount=amount,
            flight=0.3 if self._is_utp else min(uniform(1, 4), 16 * MB / speed),
            stays=stays + uniform(0.1, 1.0),
            claim=claim,
        )
        yield upload
        arrived = upload.arrived(self.client.now)
        if upload.dropped_at is not None and arrived < amount:
            self._was_dropped = True
            self._move()
            yield self._time_to_return()
        return arrived

    def _get_in(self, torrent: SeededTorrent) -> Script:
        """Calls until the address is not banned, and nobody else there has the connection."""
        client = self.client
        first_try = refused_since = client.now
        while (is_banned := self.address in client.banned) or client.is_taken(
            torrent, self.address
        ):
            if is_banned and client.now - refused_since > MOMENT:
                self.was_shut_out, self._was_dropped = True, False
            if is_banned:
                self._move()
            patience = min(ANNOUNCE, (client.now - first_try) / 4) * self.random.uniform(0.5, 1)
            wait = max(self.random.uniform(*self.program.returns), patience)
            if not is_banned:
                refused_since = client.now + wait
            yield wait
        self.drops += self._was_dropped
        self._was_dropped = False

    def _move(self) -> None:
        if self.spare_addresses:
            self.address = next(self.spare_addresses)

    def _time_to_return(self) -> float:
        if self.program.is_libtorrent and self._is_utp and self.random.random() < 0.5:
            return 136.0
        if self.program.is_libtorrent and self._fast_returns:
            self._fast_returns -= 1
            return self.random.uniform(2.4, 5)
        return self.random.uniform(*self.program.returns)
