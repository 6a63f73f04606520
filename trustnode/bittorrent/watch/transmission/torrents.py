"""Polls Transmission's torrents and their peers, all in one request."""

from time import monotonic

from msgspec import Struct, field

from protocols.drain.look import Look
from protocols.drain.meter import Carry, Connection
from trustnode.bittorrent.watch.client import PollResult
from trustnode.bittorrent.watch.transmission.counter import ByteCounter
from trustnode.bittorrent.watch.transmission.rpc import TransmissionRpc

BYTES_WINDOW = 61.5  # seconds: a minute, by a clock that Transmission sets once a second
SPEED_WINDOW = 2


class RpcPeer(Struct):
    address: str
    port: int
    isIncoming: bool = True
    clientName: str = ""
    progress: float = 0.0
    rateToPeer: float = 0.0
    rateToClient: float = 0.0
    bytes_to_peer: int | None = None  # these three come with 4.1
    bytes_to_client: int | None = None
    peer_id: bytes = b""  # Transmission sends it in base64


class RpcTorrent(Struct):
    hashString: str
    name: str = ""
    totalSize: int = 0
    haveValid: int = 0
    pieceSize: int = 0
    isPrivate: bool = False
    corruptEver: int = 0
    uploadedEver: int = 0
    downloadedEver: int = 0
    peers: tuple[RpcPeer, ...] = ()
    peer_limit: int = field(name="peer-limit", default=0)


class _TorrentList(Struct):
    torrents: list[RpcTorrent]


class TransmissionPoller:
    def __init__(self, rpc: TransmissionRpc) -> None:
        self.torrents: dict[str, RpcTorrent] = {}  # all of them, at the latest poll
        self._rpc = rpc
        self._counters: dict[str, tuple[ByteCounter, ByteCounter]] = {}  # sent, and received

    def with_peers(self) -> list[RpcTorrent]:
        """Returns the watched torrents that had peers at the latest poll."""
        return [self.torrents[name] for name in self._counters]

    async def poll(self) -> PollResult:
        asked = monotonic()
        fields = RpcTorrent.__struct_encode_fields__
        torrents = (await self._rpc.get("torrent-get", _TorrentList, fields)).torrents
        answered = monotonic()
        is_first = not self.torrents
        self.torrents = {torrent.hashString: torrent for torrent in torrents}
        watched = [one for one in torrents if self._rpc.options.private or not one.isPrivate]
        earlier, self._counters = self._counters, {}
        looks = []
        for torrent in watched:
            name = torrent.hashString
            # A magnet link has no size until it has its metadata, which says if it is private.
            if torrent.totalSize and torrent.peers:
                self._counters[name] = earlier.get(name) or (ByteCounter(), ByteCounter())
                connections = self._count(torrent, asked, answered)
                looks.append(_look(torrent, connections))
        # At the first poll, the detector may remember peers that left while we were away.
        ended = (self.torrents if is_first else earlier).keys() - self._counters.keys()
        looks += map(Look.without_peers, ended)
        private = {peer.address for one in torrents if one.isPrivate for peer in one.peers}
        return PollResult(looks, len(watched), sum(len(one.peers) for one in watched), private)

    def _count(self, torrent: RpcTorrent, asked: float, answered: float) -> list[Connection]:
        peers = {(peer.address, peer.port): peer for peer in torrent.peers}
        up = {at: _recent(peer.bytes_to_peer, peer.rateToPeer) for at, peer in peers.items()}
        down = {at: _recent(peer.bytes_to_client, peer.rateToClient) for at, peer in peers.items()}
        window = SPEED_WINDOW if torrent.peers[0].bytes_to_peer is None else BYTES_WINDOW
        uploads, downloads = self._counters[torrent.hashString]
        sent = uploads.update(up, torrent.uploadedEver, asked - window, answered)
        received = downloads.update(down, torrent.downloadedEver, asked - window, answered)
        return [
            Connection(peer.address, peer.port, sent[at], received[at], peer.progress, _names(peer))
            for at, peer in peers.items()
        ]


def _look(torrent: RpcTorrent, connections: list[Connection]) -> Look:
    sizes = torrent.totalSize, torrent.haveValid, torrent.pieceSize
    return Look(torrent.hashString, torrent.name, *sizes, connections, Carry.NEVER)


def _recent(amount: int | None, speed: float) -> int:
    return int(speed * SPEED_WINDOW) if amount is None else amount


def _names(peer: RpcPeer) -> tuple[str, str]:
    return peer.clientName, peer.peer_id[:8].decode("latin-1")
