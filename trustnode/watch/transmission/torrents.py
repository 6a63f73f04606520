"""Transmission's torrents and their peers."""

from base64 import b64decode
from time import monotonic

from msgspec import Struct, field

from protocols.drain.detector import Look
from protocols.drain.meter import Carry, Connection
from trustnode.watch.client import Glance
from trustnode.watch.transmission.rpc import Rpc
from trustnode.watch.transmission.tally import Tally

BYTES_WINDOW = 61.5  # seconds: a minute, by a clock that Transmission sets once a second
SPEED_WINDOW = 2
_FOLLOWED = "totalSize", "isPrivate", "uploadedEver", "downloadedEver", "peers", "peer-limit"


class Peer(Struct):
    address: str
    port: int
    isIncoming: bool = True
    clientName: str = ""
    progress: float = 0.0
    rateToPeer: float = 0.0
    rateToClient: float = 0.0
    bytes_to_peer: int | None = None  # these three from 4.1
    bytes_to_client: int | None = None
    peer_id: str = ""


class Torrent(Struct):
    hashString: str
    totalSize: int = 0
    isPrivate: bool = False
    corruptEver: int = 0
    uploadedEver: int = 0
    downloadedEver: int = 0
    peers: tuple[Peer, ...] = ()
    peer_limit: int = field(name="peer-limit", default=0)


class _Torrents(Struct):
    torrents: list[Torrent]


class Torrents:
    def __init__(self, rpc: Rpc, private_too: bool) -> None:
        self.latest: dict[str, Torrent] = {}  # all of them, at the last glance
        self._rpc = rpc
        self._private_too = private_too
        self._tallies: dict[str, tuple[Tally, Tally]] = {}  # of those with peers: sent, received

    async def glance(self) -> Glance:
        """A magnet link waits for its metadata, which says whether it is private."""
        asked = monotonic()
        torrents = await self._get(None, *_FOLLOWED)
        answered = monotonic()
        self.latest = {torrent.hashString: torrent for torrent in torrents}
        watched = [torrent for torrent in torrents if self._private_too or not torrent.isPrivate]
        earlier = self._tallies
        self._tallies = {
            torrent.hashString: earlier.get(torrent.hashString) or _tallies_for(torrent.peers[0])
            for torrent in watched
            if torrent.totalSize and torrent.peers
        }
        looks = [
            Look(name, torrent.totalSize, self._count(torrent, asked, answered), Carry.NEVER)
            for torrent in watched
            if (name := torrent.hashString) in self._tallies or name in earlier
        ]
        private = {peer.address for one in torrents if one.isPrivate for peer in one.peers}
        return Glance(looks, len(watched), sum(len(torrent.peers) for torrent in watched), private)

    async def wasted(self, name: str) -> int | None:
        torrents = await self._get([name], "corruptEver")
        return torrents[0].corruptEver if torrents else None

    def _count(self, torrent: Torrent, asked: float, answered: float) -> list[Connection]:
        if torrent.hashString not in self._tallies:
            return []
        sent, received = self._tallies[torrent.hashString]
        peers = {(peer.address, peer.port): peer for peer in torrent.peers}
        up = {at: _recent(peer.bytes_to_peer, peer.rateToPeer) for at, peer in peers.items()}
        down = {at: _recent(peer.bytes_to_client, peer.rateToClient) for at, peer in peers.items()}
        sent.add(up, torrent.uploadedEver, asked, answered)
        received.add(down, torrent.downloadedEver, asked, answered)
        return [
            Connection(*at, sent[at], received[at], peer.progress, _names(peer))
            for at, peer in peers.items()
        ]

    async def _get(self, names: list[str] | None, *fields: str) -> list[Torrent]:
        arguments = {"fields": ["hashString", *fields]} | ({"ids": names} if names else {})
        return (await self._rpc.call("torrent-get", _Torrents, arguments)).torrents


def _tallies_for(peer: Peer) -> tuple[Tally, Tally]:
    window = SPEED_WINDOW if peer.bytes_to_peer is None else BYTES_WINDOW
    return Tally(window), Tally(window)


def _recent(amount: int | None, speed: float) -> int:
    return int(speed * SPEED_WINDOW) if amount is None else amount


def _names(peer: Peer) -> tuple[str, str]:
    try:
        return peer.clientName, b64decode(peer.peer_id)[:8].decode("latin-1")
    except ValueError:
        return peer.clientName, ""
