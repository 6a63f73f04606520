"""A small BitTorrent client on the guard: a session, and one download."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import libtorrent as lt

from overlay.addresses import Address, parse_address, show
from protocols.errors import InvalidInput, NetworkError, StoreError
from trustnode.bittorrent.guard import Guard
from trustnode.bittorrent.torrents import paths_of

POLL = 0.02
REDIAL = 2.0  # seconds between calls to peers that are not connected
STUCK = 5.0  # seconds without data, from peers that offer it, after corrupt pieces
STARTS = 8

_WEDGED = "libtorrent keeps getting stuck on pieces that were corrupt; the same command resumes"
_CHECKED = (lt.torrent_status.downloading, lt.torrent_status.finished, lt.torrent_status.seeding)


@asynccontextmanager
async def open_session(address: str, **more: Any) -> AsyncIterator[lt.session]:
    """It listens and calls from `address`, finds no peers by itself, and opens no router's port."""
    host, port = parse_address(address, "the BitTorrent address")
    (host, port), *_ = await resolve([show((host, port))], "the BitTorrent address")
    settings: Any = {
        "listen_interfaces": show((host, port)),
        "outgoing_interfaces": "" if host in ("0.0.0.0", "::") else host,
        "max_retry_port_bind": 0,
        "listen_system_port_fallback": False,
        "enable_dht": False,
        "enable_lsd": False,
        "enable_upnp": False,
        "enable_natpmp": False,
        "min_reconnect_time": 1,
        "max_failcount": 30,
        "alert_mask": lt.alert_category.error | lt.alert_category.storage,
    }
    session = lt.session(settings | more)
    try:
        if not session.is_listening():
            failures = [a for a in session.pop_alerts() if isinstance(a, lt.listen_failed_alert)]
            cause = failures[0].error.message() if failures else "this machine has no such address"
            raise NetworkError(f"cannot listen on {address} for BitTorrent: {cause}")
        yield session
    finally:
        for handle in session.get_torrents():
            session.remove_torrent(handle)
        session.apply_settings({"listen_interfaces": ""})
        session.pause()


async def resolve(texts: Sequence[str], what: str) -> list[Address]:
    """The addresses behind each HOST:PORT."""
    found: list[Address] = []
    for host, port in [parse_address(text, what) for text in texts]:
        try:
            answers = await asyncio.to_thread(socket.getaddrinfo, host, port, 0, socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise NetworkError(f"{what} names the unknown host {host}") from None
        found += [(str(answer[4][0]), port) for answer in answers]
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class Fetched:
    path: str | None  # None if a magnet link's peers never sent the torrent
    size: int
    verified_bytes: int
    corrupt_bytes: int  # of pieces that failed their hash
    problem: str | None  # why it is incomplete, if it is


class Download:
    """One torrent into one directory. It writes over no file that it did not begin itself."""

    def __init__(
        self,
        session: lt.session,
        guard: Guard,
        torrent: lt.add_torrent_params,
        directory: Path,
        peers: Sequence[Address],
    ) -> None:
        self._session, self._guard, self._torrent = session, guard, torrent
        self._directory = directory
        self._peers = list(dict.fromkeys([*peers, *torrent.peers]))
        self._finds_peers = bool(torrent.trackers or torrent.url_seeds)
        if not (self._peers or self._finds_peers):
            raise InvalidInput("the torrent names no tracker or peer; give --peer HOST:PORT")
        self._marker: Path | None = None  # is there while the download is unfinished

    async def run(
        self,
        patience: float,
        overwrite: bool = False,
        progress: Callable[[int, int], None] = lambda done, size: None,
    ) -> Fetched:
        """Gives up after `patience` seconds without progress."""
        if self._directory.is_file():
            raise InvalidInput(f"{self._directory} is a file, and --out takes a directory")
        self._directory.mkdir(parents=True, exist_ok=True)
        await self._guard.vet(host for host, _ in self._peers)
        self._torrent.peers, self._torrent.save_path = [], str(self._directory)
        self._torrent.flags |= lt.torrent_flags.upload_mode  # until we know what is on the disk
        corrupt, called = 0, len(self._peers)
        for _ in range(STARTS):
            handle, self._marker = self._session.add_torrent(self._torrent), None
            try:
                problem = await self._follow(handle, called, patience, overwrite, progress)
                await self._settle(handle)
                status, info = handle.status(0), handle.torrent_file()
            finally:
                self._session.remove_torrent(handle)
            corrupt += status.total_failed_bytes
            if problem != _WEDGED:
                break
            # Shared anew, the last piece would fail anew. A lone sender ends it or is convicted.
            self._put_best_first()
            called = 1
        if self._marker and not problem:
            self._marker.unlink(missing_ok=True)
        path = str(self._directory / info.name()) if info else None
        size = sum(paths_of(info, self._directory).values()) if info else 0
        done = min(status.total_wanted_done, size) if problem else size
        return Fetched(path, size, done, corrupt, problem)

    async def _follow(
        self,
        handle: lt.torrent_handle,
        called: int,
        patience: float,
        overwrite: bool,
        progress: Callable[[int, int], None],
    ) -> str | None:
        """It calls the first `called` peers, and one more whenever those bring nothing."""
        moved, dialled, best = monotonic(), -REDIAL, -1
        while True:
            self._read_alerts()
            status, now = handle.status(0), monotonic()
            checked = status.state in _CHECKED
            waiting = checked or not status.has_metadata  # for peers, and not for the disk
            if checked and self._marker is None:
                self._claim(handle, overwrite, status.is_finished)
                dialled = -REDIAL
            if checked:
                progress(status.total_wanted_done, status.total_wanted)
            if checked and status.is_finished:
                return None
            if status.total_wanted_done > best or not waiting:
                moved, best = now, max(best, status.total_wanted_done)
            welcome = [peer for peer in self._peers if not self._guard.refuses(peer[0])]
            if waiting and not (welcome or status.num_peers or self._finds_peers):
                return "every peer is refused; `trustnode allow ADDRESS` admits one"
            if now - moved > patience:
                cause = "no peer sends good data" if status.num_peers else "no peer is connected"
                return f"no progress for {patience:g} seconds: {cause}"
            if status.total_failed_bytes and now - moved > STUCK and _is_wedged(handle):
                return _WEDGED
            if now - dialled > REDIAL and waiting:
                dialled = now
                called += now - moved > 1.5 * REDIAL
                for peer in welcome[:called]:
                    handle.connect_peer(peer)
            await asyncio.sleep(POLL)

    def _put_best_first(self) -> None:
        served = {host: record.good_bytes for host, record in self._guard.peers.items()}
        self._peers.sort(key=lambda peer: -served.get(peer[0], 0))

    def _claim(self, handle: lt.torrent_handle, overwrite: bool, finished: bool) -> None:
        info = handle.torrent_file()
        assert info
        marker = self._directory / f".{info.info_hashes().get_best()}.unfinished"
        for path, size in paths_of(info, self._directory).items():
            held = path.stat().st_size if path.is_file() else 0
            if held and not (overwrite or marker.exists() or (finished and held == size)):
                raise InvalidInput(
                    f"{path} exists, and the files there differ from the torrent; "
                    "choose another --out, or let it be written to with --overwrite"
                )
            if held > size:
                os.truncate(path, size)
        marker.touch()
        self._marker = marker
        handle.unset_flags(lt.torrent_flags.upload_mode)

    async def _settle(self, handle: lt.torrent_handle) -> None:
        """A piece passes before it is written."""
        handle.flush_cache()
        for _ in range(int(60 / POLL)):
            if any(isinstance(alert, lt.cache_flushed_alert) for alert in self._read_alerts()):
                return
            await asyncio.sleep(POLL)

    def _read_alerts(self) -> list[lt.alert]:
        alerts = self._guard.observe(self._session.pop_alerts())
        for alert in alerts:
            if isinstance(alert, lt.file_error_alert):
                raise StoreError(f"cannot use {alert.filename()}: {alert.error.message()}")
        return alerts


def _is_wedged(handle: lt.torrent_handle) -> bool:
    """A failed piece can leave libtorrent asking nobody, until it starts anew."""
    return bool(handle.status(0).errc.value()) or any(
        peer.flags & lt.peer_info.interesting
        and not (peer.flags & lt.peer_info.remote_choked or peer.download_queue_length)
        for peer in handle.get_peer_info()
    )
