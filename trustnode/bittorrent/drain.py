"""The drain detector on a libtorrent session."""

import asyncio
import hashlib
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import libtorrent as lt

from overlay.tasks import Tasks
from protocols.drain.detector import Look
from protocols.drain.meter import Carry, Connection
from trustnode.bittorrent.pacing import in_turns, paced
from trustnode.bittorrent.pardons import BY_PORT
from trustnode.draining.saved import FOLDER
from trustnode.draining.sentry import Judge, Sentry
from trustnode.node.status import Status

ROUND = 1.0  # seconds

log = logging.getLogger("trustnode.bittorrent")


class Home(Judge, Protocol):
    @property
    def data_dir(self) -> Path: ...
    def status(self) -> Status: ...


@asynccontextmanager
async def finding_drainers(
    node: Home, session: lt.session, context: str | None, dry_run: bool, rated: Callable[[], None]
) -> AsyncIterator[None]:
    """`rated` is called after a conviction has become a rating."""
    name = hashlib.sha256((context or "").encode()).hexdigest()[:12]
    where = node.status()["network"], node.data_dir / FOLDER / f"guard-{name}" / "drain.json"
    make = partial(Sentry, node, *where, log, dry_run=dry_run, context=context)
    sentry = await asyncio.to_thread(make)
    with_peers: set[lt.torrent_handle] = set()

    async def look() -> float:
        async for one in in_turns(await asyncio.to_thread(_looks, session, with_peers)):
            sentry.look(one)
        if sentry.convicted:
            due.set()
        return ROUND

    async def act() -> float:
        if await sentry.act():
            rated()
        return ROUND

    tasks = Tasks()
    due = tasks.repeat(act)
    tasks.repeat(look)
    try:
        yield
    finally:
        await tasks.close()
        await sentry.save()


def _looks(session: lt.session, with_peers: set[lt.torrent_handle]) -> list[Look]:
    """At each public torrent that has peers, or had them last time: `with_peers` has those."""
    looks = []
    carry = Carry.BY_PORT if session.get_settings()[BY_PORT] else Carry.BY_ADDRESS
    earlier = with_peers.copy()
    with_peers.clear()
    for handle in paced(session.get_torrents()):
        with suppress(RuntimeError):  # it has just been removed
            peers = [peer for peer in handle.get_peer_info() if _is_peer(peer)]
            torrent = handle.torrent_file() if peers or handle in earlier else None
            if torrent and not torrent.priv():
                name = str(handle.info_hashes().get_best())
                connections = list(map(_connection, peers))
                looks.append(Look(name, torrent.total_size(), connections, carry))
                with_peers.update([handle] if peers else [])
    return looks


def _is_peer(peer: Any) -> bool:
    return bool(peer.connection_type == lt.peer_info.standard_bittorrent)


def _connection(peer: Any) -> Connection:
    address, port = peer.ip
    return Connection(address, port, peer.total_upload, peer.total_download, peer.progress)
