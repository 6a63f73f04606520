"""Simulates a seeding client in virtual time: its connections, its byte counters and its bans.

A connection sends at a steady speed, and what it sends arrives a little later. So bytes pass
between looks, and a ban loses those in flight. An address has one connection to a torrent at most.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Generator
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

from attrs import define

from protocols.drain.look import Look
from protocols.drain.meter import Carry, Connection
from trustnode.bittorrent.watch.transmission.counter import ByteCounter
from trustnode.bittorrent.watch.transmission.torrents import BYTES_WINDOW, SPEED_WINDOW

START = 1_800_000_000.0  # on the clock, since the detector takes 0 for long ago


class ClientKind(NamedTuple):
    ban_delay: float  # seconds, until a ban takes hold
    can_drop: bool = True  # one peer, for a test
    bans_ranges: bool = True
    shows_last: float = inf  # seconds of a connection's bytes, if it shows no total
    counter_window: float = inf  # what the watcher takes those seconds to be


CLIENTS = {
    "qBittorrent 5.3": ClientKind(0.3),  # a Guard sees and does the same
    "qBittorrent 5.2": ClientKind(0.3, bans_ranges=False),
    "Transmission 4.1": ClientKind(0.6, shows_last=60, counter_window=BYTES_WINDOW),
    "Transmission 3.00": ClientKind(1.5, False, shows_last=2, counter_window=SPEED_WINDOW),
}


class SeededTorrent(NamedTuple):
    name: str
    size: int
    held: int
    piece: int


@define(eq=False)
class Upload:
    """An Upload is one connection. Until it `starts`, the client lists it with no bitfield."""

    torrent: SeededTorrent
    address: str
    port: int
    names: tuple[str, str]
    starts: float
    speed: float
    amount: float  # bytes that the peer will ask for
    flight: float  # seconds, from our counter to the peer's disk
    stays: float  # seconds, after the last byte has arrived
    claim: Callable[["Upload", float], float]  # the bytes that the peer shows at a time
    carried: int = 0  # by the counter, from the address's earlier connections
    dropped_at: float | None = None
    on_close: Callable[[], None] | None = None

    def sent(self, now: float) -> int:
        return int(min(self.amount, max(0.0, now - self.starts) * self.speed))

    def arrived(self, now: float) -> int:
        return self.sent(now - self.flight)

    def progress(self, now: float) -> float:
        return self.claim(self, now) / self.torrent.size if now >= self.starts else 0.0


Script = Generator[float | Upload, None, None]  # it waits for seconds, or for a connection's end


class SeedingClient:
    def __init__(self, kind: ClientKind) -> None:
        self.kind = kind
        self.now = START
        self.banned: set[str] = set()
        self._uploads: dict[SeededTorrent, dict[str, Upload]] = {}  # then by address
        self._ended = Counter[SeededTorrent]()  # bytes of connections that have closed
        self._carried = defaultdict[str, dict[SeededTorrent, int]](dict)  # by address
        self._counters: dict[SeededTorrent, ByteCounter] = {}
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def start(self, script: Script) -> None:
        """Runs a peer's script until it next waits."""
        step = next(script, None)
        if isinstance(step, Upload):
            step.on_close = lambda: self.start(script)
            self._open(step)
        elif step is not None:
            self._at(self.now + step, lambda: self.start(script))

    def run(self, judge: Callable[[list[Look]], set[str]], interval: float, horizon: float) -> None:
        """Shows `judge` the peers at each interval, and bans the addresses that it returns."""
        wanted: set[str] = set()
        due = START + interval
        while due < START + horizon and (self._events or self._uploads):
            while self._events and self._events[0][0] <= due:
                self.now, _, action = heappop(self._events)
                action()
            self.now = due
            if (latest := judge(self._looks())) != wanted:
                wanted = latest
                self._at(due + self.kind.ban_delay, lambda latest=latest: self._ban(latest))
            due += interval
            if self._events and not self._uploads:  # skip the polls that would see nothing
                due += interval * max(0, (self._events[0][0] - due) // interval - 1)

    def is_taken(self, torrent: SeededTorrent, address: str) -> bool:
        return address in self._uploads.get(torrent, ())

    def uploaded(self) -> int:
        return sum(map(self._total, self._ended.keys() | self._uploads.keys()))

    def _looks(self) -> list[Look]:
        """Returns a look at each torrent that has had a peer since the last call."""
        look = self._libtorrent_look if self.kind.shows_last == inf else self._transmission_look
        looks = [Look(one.name, *one, *look(one)) for one in self._uploads]
        for torrent in [one for one, uploads in self._uploads.items() if not uploads]:
            del self._uploads[torrent]
            self._counters.pop(torrent, None)
        return looks

    def _libtorrent_look(self, torrent: SeededTorrent) -> tuple[list[Connection], Carry]:
        now = self.now
        return [
            Connection(u.address, u.port, u.carried + u.sent(now), 0, u.progress(now), u.names)
            for u in self._uploads[torrent].values()
        ], Carry.BY_ADDRESS

    def _transmission_look(self, torrent: SeededTorrent) -> tuple[list[Connection], Carry]:
        now = self.now
        uploads = {(one.address, one.port): one for one in self._uploads[torrent].values()}
        recent = {at: u.sent(now) - u.sent(now - self.kind.shows_last) for at, u in uploads.items()}
        counter = self._counters[torrent] = self._counters.get(torrent) or ByteCounter()
        sent = counter.update(recent, self._total(torrent), now - self.kind.counter_window, now)
        return [
            Connection(*at, sent[at], 0, int(one.progress(now) * 10_000) / 10_000, one.names)
            for at, one in uploads.items()
        ], Carry.NEVER

    def _total(self, torrent: SeededTorrent) -> int:
        uploads = self._uploads.get(torrent, {}).values()
        return self._ended[torrent] + sum(one.sent(self.now) for one in uploads)

    def _at(self, when: float, action: Callable[[], None]) -> None:
        heappush(self._events, (when, next(self._order), action))

    def _open(self, upload: Upload) -> None:
        self._uploads.setdefault(upload.torrent, {})[upload.address] = upload
        upload.carried = self._carried[upload.address].get(upload.torrent, 0)
        ends = upload.starts + upload.amount / upload.speed + upload.flight + upload.stays
        if ends < inf:
            self._at(ends, lambda: self._close(upload))

    def _close(self, upload: Upload) -> None:
        uploads = self._uploads.get(upload.torrent, {})
        if uploads.get(upload.address) is upload:
            del uploads[upload.address]
            sent = upload.sent(self.now)
            self._ended[upload.torrent] += sent
            self._carried[upload.address][upload.torrent] = (upload.carried + sent) // 1024 * 1024
            upload.on_close()

    def _ban(self, addresses: set[str]) -> None:
        """Drops the addresses. libtorrent then forgets them, so their counters begin again."""
        new, self.banned = addresses - self.banned, addresses
        for uploads in list(self._uploads.values()):
            for address in sorted(new & uploads.keys()):
                uploads[address].dropped_at = self.now
                self._close(uploads[address])
        for address in new:
            self._carried.pop(address, None)
