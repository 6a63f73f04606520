"""Polls qBittorrent's torrents. Each torrent's peers take a request, so a poll reads only some."""

from collections.abc import Iterable
from contextlib import suppress
from heapq import nsmallest
from math import inf
from time import monotonic
from typing import TypedDict

from msgspec import Struct
from msgspec.structs import replace

from overlay.addresses import Address, show
from protocols.drain.look import Look
from protocols.drain.meter import Carry, Connection
from trustnode.bittorrent.watch.client import PollResult
from trustnode.bittorrent.watch.qbittorrent.api import NoSuchPath, QbittorrentApi

BUSIEST = 20  # torrents in one poll that have sent the most copies since their last look
LONGEST_WAITING = 30  # further ones. Counters outlive connections, so a late look misses little
PRIVATE = 10  # private ones, of which only the addresses are wanted
ASK_AGAIN = 3600.0  # seconds, after which a torrent's properties are read anew


class _TorrentChange(TypedDict, total=False):
    name: str
    total_size: int
    completed: int
    uploaded: int
    num_seeds: int
    num_leechs: int
    private: bool | None  # from 5.0


class _MainData(Struct):
    rid: int
    full_update: bool = False
    torrents: dict[str, _TorrentChange] | None = None
    torrents_removed: list[str] | None = None


class _Properties(Struct):
    is_private: bool | None = None
    total_wasted: int = 0
    piece_size: int = 0
    pieces_have: int = 0


class _PeerInfo(Struct):
    ip: str = ""  # an I2P peer has none
    port: int = 0
    uploaded: int = 0
    downloaded: int = 0
    progress: float | None = None
    client: str = ""
    peer_id_client: str = ""
    connection: str = ""
    flags: str = ""


class _PeerTable(Struct):
    peers: dict[str, _PeerInfo] | None = None


class _Torrent(Struct):
    hash: str
    name: str = ""
    total_size: int = 0
    completed: int = 0  # of the files that the user wants. We serve any others that we have, too
    held: int = 0  # when we last asked
    piece_size: int = 0
    uploaded: int = 0
    num_seeds: int = 0
    num_leechs: int = 0
    private: bool | None = None  # None if we have yet to ask, or the client cannot say
    looked_at: float = -inf
    uploaded_then: int = 0
    had_peers: bool = False
    asked_at: float = -inf  # for its properties

    @property
    def peers(self) -> int:
        return self.num_seeds + self.num_leechs

    def look(self, connections: list[Connection], carry: Carry) -> Look:
        held = min(self.total_size, max(self.completed, self.held))
        return Look(
            self.hash, self.name, self.total_size, held, self.piece_size, connections, carry
        )


class QbittorrentPoller:
    def __init__(self, api: QbittorrentApi) -> None:
        self._api = api
        self._torrents: dict[str, _Torrent] = {}
        self._rid = 0  # it names the last answer, from which the next one gives the changes

    async def poll(self, counts_by_port: bool) -> PollResult:
        looks = list(map(Look.without_peers, await self._read_changes()))
        watched = list(filter(self._is_watched, self._torrents.values()))
        private = (one for one in self._torrents.values() if one.private and one.peers)
        others = [] if self._api.options.private else _longest_waiting(PRIVATE, private)
        carry = Carry.BY_PORT if counts_by_port else Carry.BY_ADDRESS
        private_peers: set[str] = set()
        for torrent in _most_urgent(watched) + others:
            with suppress(NoSuchPath):  # it has just been removed
                connections = await self._read_peers(torrent)
                if self._is_watched(torrent):
                    looks.append(torrent.look(connections, carry))
                if torrent.private:
                    private_peers.update(peer.address for peer in connections)
        return PollResult(looks, len(watched), sum(one.peers for one in watched), private_peers)

    async def wasted_bytes(self, name: str) -> int | None:
        with suppress(NoSuchPath):
            return (await self._api.get("torrents/properties", _Properties, hash=name)).total_wasted
        return None

    async def call_peer(self, name: str, peer: Address) -> None:
        await self._api.call("POST", "torrents/addPeers", hashes=name, peers=show(peer))

    def _is_watched(self, torrent: _Torrent) -> bool:
        may_be_private = torrent.asked_at > -inf if torrent.private is None else torrent.private
        return self._api.options.private or not may_be_private

    async def _read_changes(self) -> list[str]:
        """Returns the torrents that are gone."""
        data = await self._api.get("sync/maindata", _MainData, rid=str(self._rid))
        changed = data.torrents or {}
        gone = self._torrents.keys() - changed if data.full_update else data.torrents_removed
        for name in gone or ():
            self._torrents.pop(name, None)
        for name, change in changed.items():
            self._torrents[name] = replace(self._torrents.get(name) or _Torrent(name), **change)
        self._rid = data.rid
        return list(gone or ())

    async def _read_peers(self, torrent: _Torrent) -> list[Connection]:
        torrent.looked_at = monotonic()
        torrent.uploaded_then = torrent.uploaded
        if torrent.looked_at - torrent.asked_at > ASK_AGAIN:
            properties = await self._api.get("torrents/properties", _Properties, hash=torrent.hash)
            torrent.asked_at = torrent.looked_at
            torrent.private = properties.is_private if torrent.private is None else torrent.private
            torrent.piece_size = properties.piece_size
            torrent.held = properties.pieces_have * properties.piece_size
        table = await self._api.get("sync/torrentPeers", _PeerTable, hash=torrent.hash, rid="0")
        peers = [peer for peer in (table.peers or {}).values() if peer.connection != "Web"]
        torrent.had_peers = bool(peers)
        return list(map(_connection, peers))


def _connection(peer: _PeerInfo) -> Connection:
    names = peer.client, peer.peer_id_client
    counts = peer.uploaded, peer.downloaded, peer.progress or 0
    return Connection(peer.ip, peer.port, *counts, names, is_outgoing="I" not in peer.flags)


def _most_urgent(torrents: list[_Torrent]) -> list[_Torrent]:
    """Chooses a poll's torrents. A magnet link waits for its metadata, which may be private."""
    live = [
        one
        for one in torrents
        if one.total_size > 0 and (one.peers or one.had_peers or one.uploaded != one.uploaded_then)
    ]
    live.sort(key=lambda one: (one.uploaded_then - one.uploaded) / one.total_size)
    return live[:BUSIEST] + _longest_waiting(LONGEST_WAITING, live[BUSIEST:])


def _longest_waiting(most: int, torrents: Iterable[_Torrent]) -> list[_Torrent]:
    return nsmallest(most, torrents, key=lambda one: one.looked_at)
