"""Runs one download under a guard, and checks what it has left on the disk."""

import asyncio
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

import libtorrent as lt
from attrs import define

from overlay.addresses import Address
from protocols.errors import InvalidInput, StoreError
from trustnode.bittorrent.client.contents import Item, bytes_held
from trustnode.bittorrent.client.destination import Destination
from trustnode.bittorrent.client.sessions import POLL, is_checked
from trustnode.bittorrent.guard.guard import Guard
from trustnode.bittorrent.guard.rechecks import Rechecks
from trustnode.bittorrent.guard.senders import BY_PORT

REDIAL = 2.0  # seconds between calls to peers that are not connected
ATTEMPTS = 8  # while something else changes the files
FILES_A_SECOND = 1000  # that are checked for new links during a transfer

_CHANGED = "something else changes the files; stop it, and the same command resumes"


@dataclass(frozen=True)
class Fetched:
    path: str | None  # None if a magnet link's peers never sent the torrent
    size: int  # of the whole torrent, whatever a magnet link selects
    verified_bytes: int  # read back from the disk
    corrupt_bytes: int  # of pieces that failed their hash
    problem: str | None  # why it lacks something that was asked for, if it does
    complete: bool = False  # every file of the torrent is there


@define(slots=False, kw_only=True)
class Download:
    """A Download puts one torrent into a directory, and overwrites only files that it began."""

    _session: lt.session
    _guard: Guard
    _torrent: lt.add_torrent_params
    _directory: Path
    _peers: Sequence[Address]
    _patience: float  # seconds without progress, after which it gives up
    _overwrite: bool = False
    _progress: Callable[[int, int], None] = lambda done, size: None
    _dry_run: bool = False  # the guard's, which then rechecks no stuck torrent

    def __attrs_post_init__(self) -> None:
        torrent = self._torrent
        self._peers = list(dict.fromkeys([*self._peers, *torrent.peers]))
        self._finds_peers = bool(torrent.trackers or torrent.url_seeds or torrent.http_seeds)
        if not (self._peers or self._finds_peers):
            raise InvalidInput("the torrent names no tracker or peer; give --peer HOST:PORT")
        self._rechecks = Rechecks()
        self._corrupt = 0
        self._counted = 0  # libtorrent's own count of corrupt bytes, which a recheck resets

    async def run(self) -> Fetched:
        if os.path.exists(self._directory) and not self._directory.is_dir():
            raise InvalidInput(f"{self._directory} is a file, and --out takes a directory")
        os.makedirs(os.path.realpath(self._directory), exist_ok=True)
        hosts = {host for host, _ in self._peers}
        if len(hosts) < len(self._peers):  # libtorrent would take them for one peer
            self._session.apply_settings({BY_PORT: True})
        await self._guard.vet(hosts)
        self._torrent.peers = []
        self._torrent.flags |= lt.torrent_flags.upload_mode  # until we know what is on the disk
        if not self._torrent.ti and (problem := await self._fetch_metadata()):
            return Fetched(None, 0, 0, 0, problem)
        destination = Destination(self._directory, self._torrent, self._overwrite)
        self._destination = destination
        destination.direct(self._torrent)
        for _ in range(ATTEMPTS):
            held, problem = await self._attempt()
            if problem != _CHANGED:
                break
        path = str(self._directory / destination.items[0].path.parts[0])
        size = sum(item.size for item in destination.items)
        complete = not problem and destination.wanted == destination.items
        return Fetched(path, size, sum(held.values()), self._corrupt, problem, complete)

    def confirm(self, fetched: Fetched) -> Fetched:
        """Corrects the result of `run` if a file has changed since it was verified."""
        if fetched.problem or self._destination.matches(self._stamps):
            return fetched
        stamps = self._destination.inspect()
        wanted = self._destination.wanted
        kept = sum(one.size for one in wanted if stamps.get(one.path) == self._stamps.get(one.path))
        problem = "a file changed just after it was verified; --overwrite fetches it again"
        return replace(fetched, verified_bytes=kept, problem=problem, complete=False)

    async def _fetch_metadata(self) -> str | None:
        """Gets a magnet link's file names, and keeps libtorrent from the directory meanwhile."""
        torrent = self._torrent
        flags = torrent.flags
        priorities = torrent.file_priorities
        torrent.flags |= lt.torrent_flags.default_dont_download
        torrent.file_priorities = []
        with TemporaryDirectory(prefix="trustnode-") as elsewhere:
            torrent.save_path = elsewhere
            with self._added() as handle:
                problem = await self._follow(handle, lambda status: status.has_metadata)
                if not problem and (info := handle.torrent_file()):
                    torrent.ti = info
        torrent.flags = flags
        torrent.file_priorities = priorities
        return problem

    async def _attempt(self) -> tuple[dict[Item, int], str | None]:
        """Checks, downloads and checks again. Returns each file's verified bytes, and a problem."""
        destination = self._destination
        problem = None
        self._stamps = await asyncio.to_thread(destination.inspect)
        with self._added() as handle:
            held = await self._read_check(handle)
            verified = {item for item in held if held[item] == item.size}
            await asyncio.to_thread(destination.claim, verified)
            stamps = await asyncio.to_thread(destination.inspect)
            if len(verified) < len(held) or stamps != self._stamps:
                problem = await self._transfer(handle)
                self._stamps = await asyncio.to_thread(destination.inspect)
                handle.force_recheck()
                held = await self._read_check(handle)
        if problem or any(held[item] < item.size for item in held):
            return held, problem or _CHANGED
        await asyncio.to_thread(destination.finish)
        if not await asyncio.to_thread(destination.matches, self._stamps):
            return dict.fromkeys(held, 0), _CHANGED
        destination.release()
        return held, None

    @contextmanager
    def _added(self) -> Iterator[lt.torrent_handle]:
        try:
            handle = self._session.add_torrent(self._torrent)
        except RuntimeError as error:
            raise InvalidInput(f"libtorrent refuses the torrent: {error}") from None
        try:
            yield handle
        finally:
            self._session.remove_torrent(handle)

    async def _read_check(self, handle: lt.torrent_handle) -> dict[Item, int]:
        """Waits while libtorrent hashes what is on the disk."""
        while not is_checked(handle):
            await asyncio.sleep(POLL)
            self._read_alerts()
        assert self._torrent.ti
        pieces = handle.status(lt.torrent_handle.query_pieces).pieces
        length = self._torrent.ti.piece_length()
        return {item: bytes_held(item, pieces, length) for item in self._destination.wanted}

    async def _transfer(self, handle: lt.torrent_handle) -> str | None:
        """Lets libtorrent write, which it may at no other time."""
        await self._close_files(handle)  # a claim may have replaced some
        handle.unset_flags(lt.torrent_flags.upload_mode)
        jobs = [self._watch_for_links(), self._follow(handle, lambda status: status.is_finished)]
        if self._dry_run:
            jobs.append(self._rechecks.run())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            problem = next(task for task in tasks if task.done()).result()
        finally:
            for task in tasks:
                task.cancel()
            handle.set_flags(lt.torrent_flags.upload_mode)
        await self._close_files(handle)
        self._read_status(handle)
        return problem

    async def _watch_for_links(self) -> str | None:
        while await asyncio.to_thread(self._destination.is_ours_alone):
            await asyncio.sleep(max(POLL, len(self._destination.wanted) / FILES_A_SECOND))
        return _CHANGED

    async def _follow(
        self, handle: lt.torrent_handle, is_done: Callable[[lt.torrent_status], bool]
    ) -> str | None:
        """Calls peers until it is done. Returns the problem, if it gives up."""
        moved = monotonic()
        dialled = -REDIAL
        best = -1
        while True:
            status = self._read_status(handle)
            now = monotonic()
            if self._torrent.ti:
                self._progress(status.total_wanted_done, status.total_wanted)
            if is_done(status):
                return None
            if status.total_wanted_done > best or status.state == lt.torrent_status.checking_files:
                moved = now
                best = max(best, status.total_wanted_done)
            welcome = self._welcome_peers()
            if not (welcome or status.num_peers or self._finds_peers):
                if all(self._guard.refuses(host) for host, _ in self._peers):
                    return "every peer is refused; `trustnode allow ADDRESS` admits one"
                return "every peer is refused, or has sent corrupt data"
            if now - moved > self._patience:
                cause = "no peer sends good data" if status.num_peers else "no peer is connected"
                return f"no progress for {self._patience:g} seconds: {cause}"
            if now - dialled > REDIAL:
                dialled = now
                for peer in welcome:
                    handle.connect_peer(peer)
            await asyncio.sleep(POLL)

    def _welcome_peers(self) -> list[Address]:
        records = self._guard.peers
        return [
            (host, port)
            for host, port in self._peers
            if not self._guard.refuses(host)
            and not (host in records and port in records[host].corrupt_ports)
        ]

    async def _close_files(self, handle: lt.torrent_handle) -> None:
        """Waits until all is on the disk, because a piece passes before it is written."""
        self._read_alerts()
        handle.flush_cache()
        for _ in range(int(60 / POLL)):
            if any(isinstance(alert, lt.cache_flushed_alert) for alert in self._read_alerts()):
                return
            await asyncio.sleep(POLL)

    def _read_status(self, handle: lt.torrent_handle) -> lt.torrent_status:
        """Reads the alerts and the status, and counts what has turned out corrupt."""
        self._read_alerts()
        status = handle.status(0)
        if status.total_failed_bytes > self._counted:
            self._corrupt += status.total_failed_bytes - self._counted
            self._rechecks.note_failure(handle)
        self._counted = status.total_failed_bytes
        return status

    def _read_alerts(self) -> list[lt.alert]:
        alerts = self._guard.observe(self._session.pop_alerts())
        for alert in alerts:
            if isinstance(alert, lt.file_error_alert):
                raise StoreError(f"cannot use {alert.filename()}: {alert.error.message()}")
        return alerts
