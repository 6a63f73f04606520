"""Transmission's torrents and their peers."""

import asyncio
from base64 import b64decode
from collections.abc import Iterable
from pathlib import Path
from time import monotonic

from cachetools import TTLCache
from msgspec import Struct

from protocols.drain.detector import Look
from protocols.drain.meter import Carry, Connection
from trustnode.draining import saved
from trustnode.watch.client import Glance
from trustnode.watch.transmission.reckoning import Reckoning
from trustnode.watch.transmission.rpc import Rpc

RESTART_EVERY = 30.0  # seconds between two restarts of a torrent, each of which is announced
_FOLLOWED = "totalSize", "isPrivate", "uploadedEver", "downloadedEver", "peers"
_STOPPING = 10.0
_STOPPED = 0  # a torrent's status


class _Peer(Struct):
    address: str
    port: int
    clientName: str = ""
    progress: float = 0.0
    rateToPeer: float = 0.0
    rateToClient: float = 0.0
    bytes_to_peer: int | None = None  # these three from 4.1
    bytes_to_client: int | None = None
    peer_id: str = ""


class _Torrent(Struct):
    hashString: str
    totalSize: int = 0
    isPrivate: bool = False
    status: int = _STOPPED
    corruptEver: int = 0
    uploadedEver: int = 0
    downloadedEver: int = 0
    peers: tuple[_Peer, ...] = ()


class _Torrents(Struct):
    torrents: list[_Torrent]


class Torrents:
    def __init__(self, rpc: Rpc, private_too: bool, path: Path) -> None:
        self._rpc = rpc
        self._private_too = private_too
        self._path = path  # of the torrents that we have stopped
        self._reckonings: dict[str, tuple[Reckoning, Reckoning]] = {}  # of those with peers
        self._restarted: TTLCache[str, None] = TTLCache(10_000, RESTART_EVERY)

    async def glance(self) -> Glance:
        """A magnet link waits for its metadata, which says whether it is private."""
        torrents = await self._get(None, *_FOLLOWED)
        watched = [torrent for torrent in torrents if self._private_too or not torrent.isPrivate]
        earlier = self._reckonings
        self._reckonings = {}
        looks = [
            self._look(torrent, earlier.get(torrent.hashString) or (Reckoning(), Reckoning()))
            for torrent in watched
            if torrent.totalSize and (torrent.peers or torrent.hashString in earlier)
        ]
        return Glance(looks, len(watched), sum(len(torrent.peers) for torrent in watched))

    def _look(self, torrent: _Torrent, reckonings: tuple[Reckoning, Reckoning]) -> Look:
        peers = {(peer.address, peer.port): peer for peer in torrent.peers}
        if peers:
            self._reckonings[torrent.hashString] = reckonings
        sent, received = reckonings
        if any(None in (peer.bytes_to_peer, peer.bytes_to_client) for peer in torrent.peers):
            now = monotonic()
            sent.add({at: one.rateToPeer for at, one in peers.items()}, torrent.uploadedEver, now)
            speeds = {at: one.rateToClient for at, one in peers.items()}
            received.add(speeds, torrent.downloadedEver, now)
        connections = [
            Connection(
                *at,
                sent[at] if peer.bytes_to_peer is None else peer.bytes_to_peer,
                received[at] if peer.bytes_to_client is None else peer.bytes_to_client,
                peer.progress,
                (peer.clientName, _id_prefix(peer.peer_id)),
            )
            for at, peer in peers.items()
        ]
        return Look(torrent.hashString, torrent.totalSize, connections, Carry.NEVER)

    async def wasted(self, name: str) -> int | None:
        torrents = await self._get([name], "corruptEver")
        return torrents[0].corruptEver if torrents else None

    async def restart(self, names: Iterable[str]) -> None:
        """Only those that run. If we crash between the two calls, the next run starts them."""
        due = [name for name in names if name not in self._restarted]
        running = await self._running(due) if due else []
        if running:
            self._restarted.update(dict.fromkeys(running))
            saved.save(self._path, running)
            try:
                await self._rpc.do("torrent-stop", {"ids": running})
            finally:
                await self.resume()

    async def resume(self) -> None:
        """A start is ignored until the stop has happened."""
        if stopped := saved.load(self._path, list[str], []):
            deadline = monotonic() + _STOPPING
            while await self._running(stopped) and monotonic() < deadline:
                await asyncio.sleep(0.2)
            await self._rpc.do("torrent-start-now", {"ids": stopped})
            self._path.unlink()

    async def _running(self, names: list[str]) -> list[str]:
        torrents = await self._get(names, "status")
        return [torrent.hashString for torrent in torrents if torrent.status != _STOPPED]

    async def _get(self, names: list[str] | None, *fields: str) -> list[_Torrent]:
        arguments = {"fields": ["hashString", *fields]} | ({"ids": names} if names else {})
        return (await self._rpc.call("torrent-get", _Torrents, arguments)).torrents


def _id_prefix(encoded: str) -> str:
    try:
        return b64decode(encoded)[:8].decode("latin-1")
    except ValueError:
        return ""
