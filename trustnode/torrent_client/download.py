"""A small BitTorrent client on the guard: one download, and the check of what it left on disk."""

import asyncio
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

import libtorrent as lt
from attrs import Factory, define

from overlay.addresses import Address
from protocols.errors import InvalidInput, StoreError
from trustnode.bittorrent.guard import Guard
from trustnode.bittorrent.pardons import BY_PORT
from trustnode.torrent_client.contents import Item, bytes_held
from trustnode.torrent_client.destination import Destination, Stamps
from trustnode.torrent_client.sessions import POLL, is_checked

REDIAL = 2.0  # seconds between calls to peers that are not connected
STUCK = 5.0  # seconds without data, from peers that offer it, after corrupt pieces
STARTS = 8
REST_PER_LOOK = 20  # looking for new links in the directory takes a twentieth of the time

_WEDGED = "libtorrent keeps getting stuck on pieces that were corrupt; the same command resumes"
_CHANGED = "something else changes the files; stop it, and the same command resumes"


@dataclass(frozen=True)
class Fetched:
    path: str | None  # None if a magnet link's peers never sent the torrent
    size: int  # of the whole torrent, whatever a magnet link selects
    verified_bytes: int  # read back from the disk
    corrupt_bytes: int  # of pieces that failed their hash
    problem: str | None  # why it lacks something that was asked for, if it does
    complete: bool = False  # every file of the torrent is there


@define(slots=False)
class Download:
    """One torrent into one directory. It writes over no file that it did not begin itself."""

    _session: lt.session
    _guard: Guard
    _torrent: lt.add_torrent_params
    _directory: Path
    _peers: Sequence[Address]
    _corrupt: int = 0
    _stamps: Stamps = Factory(dict)  # from just before the latest check

    def __attrs_post_init__(self) -> None:
        torrent = self._torrent
        self._peers = list(dict.fromkeys([*self._peers, *torrent.peers]))
        self._finds_peers = bool(torrent.trackers or torrent.url_seeds or torrent.http_seeds)
        if not (self._peers or self._finds_peers):
            raise InvalidInput("the torrent names no tracker or peer; give --peer HOST:PORT")
        self._called = len(self._peers)  # at first; one more whenever those bring nothing

    async def run(
        self,
        patience: float,
        overwrite: bool = False,
        progress: Callable[[int, int], None] = lambda done, size: None,
    ) -> Fetched:
        """Gives up after `patience` seconds without progress."""
        self._patience = patience
        self._progress = progress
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
        self._destination = destination = Destination(self._directory, self._torrent, overwrite)
        destination.direct(self._torrent)
        for _ in range(STARTS):
            held, problem = await self._attempt()
            if problem == _WEDGED:
                # Shared anew, the last piece would fail anew. A lone sender ends it or is caught.
                self._put_best_first()
                self._called = 1
            elif problem != _CHANGED:
                break
        path = str(self._directory / destination.items[0].path.parts[0])
        size = sum(item.size for item in destination.items)
        complete = not problem and destination.wanted == destination.items
        return Fetched(path, size, sum(held.values()), self._corrupt, problem, complete)

    def confirm(self, fetched: Fetched) -> Fetched:
        """What is left of `run`'s result now: a file that has changed since is not verified."""
        if fetched.problem or self._destination.is_as(self._stamps):
            return fetched
        stamps = self._destination.inspect()
        wanted = self._destination.wanted
        kept = sum(one.size for one in wanted if stamps.get(one.path) == self._stamps.get(one.path))
        problem = "a file changed just after it was verified; --overwrite fetches it again"
        return replace(fetched, verified_bytes=kept, problem=problem, complete=False)

    async def _fetch_metadata(self) -> str | None:
        """Until a magnet link's file names are known, libtorrent is kept from the directory."""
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
        """Check, download and check again. Returns each item's verified bytes, and the problem."""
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
        if not await asyncio.to_thread(destination.is_as, self._stamps):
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
        """The only time in which libtorrent may write."""
        await self._close_files(handle)  # a claim may have replaced some
        handle.unset_flags(lt.torrent_flags.upload_mode)
        following = asyncio.create_task(self._follow(handle, lambda status: status.is_finished))
        watching = asyncio.create_task(self._watch_for_links())
        try:
            await asyncio.wait([following, watching], return_when=asyncio.FIRST_COMPLETED)
            problem = (watching if watching.done() else following).result()
        finally:
            following.cancel()
            watching.cancel()
            handle.set_flags(lt.torrent_flags.upload_mode)
        await self._close_files(handle)
        self._corrupt += handle.status(0).total_failed_bytes
        return problem

    async def _watch_for_links(self) -> str | None:
        while True:
            began = monotonic()
            if not await asyncio.to_thread(self._destination.is_ours_alone):
                return _CHANGED
            await asyncio.sleep(max(POLL, REST_PER_LOOK * (monotonic() - began)))

    async def _follow(
        self, handle: lt.torrent_handle, is_done: Callable[[lt.torrent_status], bool]
    ) -> str | None:
        """Calls peers until it is done. Returns the problem, if it gives up."""
        moved = monotonic()
        dialled = -REDIAL
        best = -1
        called = self._called
        while True:
            self._read_alerts()
            status = handle.status(0)
            now = monotonic()
            if self._torrent.ti:
                self._progress(status.total_wanted_done, status.total_wanted)
            if is_done(status):
                return None
            if status.total_wanted_done > best:
                moved = now
                best = status.total_wanted_done
            welcome = self._welcome_peers()
            if not (welcome or status.num_peers or self._finds_peers):
                if all(self._guard.refuses(host) for host, _ in self._peers):
                    return "every peer is refused; `trustnode allow ADDRESS` admits one"
                return "every peer is refused, or has sent corrupt data"
            if now - moved > self._patience:
                cause = "no peer sends good data" if status.num_peers else "no peer is connected"
                return f"no progress for {self._patience:g} seconds: {cause}"
            if status.total_failed_bytes and now - moved > STUCK and _is_wedged(handle):
                return _WEDGED
            if now - dialled > REDIAL:
                dialled = now
                called += now - moved > 1.5 * REDIAL
                for peer in welcome[:called]:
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

    def _put_best_first(self) -> None:
        served = {host: record.good_bytes for host, record in self._guard.peers.items()}
        self._peers = sorted(self._peers, key=lambda peer: -served.get(peer[0], 0))

    async def _close_files(self, handle: lt.torrent_handle) -> None:
        """A piece passes before it is written."""
        self._read_alerts()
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
