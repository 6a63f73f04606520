"""qBittorrent's torrents and their peers. Each torrent's peers take a request of their own."""

from contextlib import suppress
from heapq import nlargest, nsmallest
from math import inf
from time import monotonic

from attrs import define
from msgspec import Struct

from protocols.drain.detector import Look
from protocols.drain.meter import Carry, Connection
from trustnode.watch.client import Glance
from trustnode.watch.qbittorrent.api import Api, Gone

BUSIEST = 20  # torrents in one glance that have sent the most copies since their last look
LONGEST_WAITING = 30  # and further ones. Counters outlive connections, so a late look misses little
PRIVATE = 10  # and private ones, of which only the addresses are wanted
SETTINGS_EVERY = 20.0  # seconds


class _Preferences(Struct):
    enable_multi_connections_from_same_ip: bool = False


class _Change(Struct):
    """The fields of a torrent that have changed."""

    total_size: int | None = None
    uploaded: int | None = None
    num_seeds: int | None = None
    num_leechs: int | None = None
    private: bool | None = None  # from 5.0


class _Changes(Struct):
    rid: int
    full_update: bool = False
    torrents: dict[str, _Change] | None = None
    torrents_removed: list[str] | None = None


class _Properties(Struct):
    is_private: bool | None = None
    total_wasted: int = 0


class _Peer(Struct):
    ip: str = ""  # an I2P peer has none
    port: int = 0
    uploaded: int = 0
    downloaded: int = 0
    progress: float | None = None
    client: str = ""
    peer_id_client: str = ""
    connection: str = ""


class _Peers(Struct):
    peers: dict[str, _Peer] | None = None


@define
class _Torrent:
    total_size: int = 0
    uploaded: int = 0
    num_seeds: int = 0
    num_leechs: int = 0
    private: bool | None = None  # None if that is yet to be asked, or the client cannot say
    is_asked: bool = False
    looked_at: float = -inf
    uploaded_then: int = 0
    had_peers: bool = False

    @property
    def peers(self) -> int:
        return self.num_seeds + self.num_leechs

    @property
    def may_be_private(self) -> bool:
        return self.is_asked if self.private is None else self.private


class Torrents:
    def __init__(self, api: Api, private_too: bool) -> None:
        self._api = api
        self._private_too = private_too
        self._known: dict[str, _Torrent] = {}
        self._rid = 0
        self._carry = Carry.BY_ADDRESS
        self._settings_at = -inf

    def start_anew(self) -> None:
        self._rid = 0
        self._settings_at = -inf

    async def glance(self) -> Glance:
        await self._read_settings()
        await self._follow()
        watched = {
            name: torrent
            for name, torrent in self._known.items()
            if self._private_too or not torrent.may_be_private
        }
        others = [n for n, t in self._known.items() if t.private and t.peers and n not in watched]
        others = nsmallest(PRIVATE, others, key=lambda name: self._known[name].looked_at)
        looks = []
        private: set[str] = set()
        for name in _choose(watched) + others:
            torrent = self._known[name]
            with suppress(Gone):  # it has just been removed
                look = await self._look(name, torrent)
                if self._private_too or not torrent.may_be_private:
                    looks.append(look)
                if torrent.private:
                    private.update(peer.address for peer in look.connections)
        peers = sum(torrent.peers for torrent in watched.values())
        return Glance(looks, len(watched), peers, private)

    async def wasted(self, name: str) -> int | None:
        with suppress(Gone):
            return (await self._properties(name)).total_wasted
        return None

    async def _properties(self, name: str) -> _Properties:
        return await self._api.read("torrents/properties", _Properties, hash=name)

    async def _read_settings(self) -> None:
        if monotonic() - self._settings_at > SETTINGS_EVERY:
            settings = await self._api.read("app/preferences", _Preferences)
            by_port = settings.enable_multi_connections_from_same_ip
            self._carry = Carry.BY_PORT if by_port else Carry.BY_ADDRESS
            self._settings_at = monotonic()

    async def _follow(self) -> None:
        changes = await self._api.read("sync/maindata", _Changes, rid=str(self._rid))
        changed = changes.torrents or {}
        gone = self._known.keys() - changed if changes.full_update else changes.torrents_removed
        for name in gone or ():
            self._known.pop(name, None)
        for name, change in changed.items():
            torrent = self._known.get(name) or self._known.setdefault(name, _Torrent())
            for field in change.__struct_fields__:
                if (value := getattr(change, field)) is not None:
                    setattr(torrent, field, value)
        self._rid = changes.rid

    async def _look(self, name: str, torrent: _Torrent) -> Look:
        torrent.looked_at = monotonic()
        torrent.uploaded_then = torrent.uploaded
        if torrent.private is None and not torrent.is_asked:
            torrent.private = (await self._properties(name)).is_private
            torrent.is_asked = True
        peers = (await self._api.read("sync/torrentPeers", _Peers, hash=name, rid="0")).peers or {}
        connections = [
            Connection(
                peer.ip,
                peer.port,
                peer.uploaded,
                peer.downloaded,
                peer.progress or 0.0,
                (peer.client, peer.peer_id_client),
            )
            for peer in peers.values()
            if peer.connection != "Web"
        ]
        torrent.had_peers = bool(connections)
        return Look(name, torrent.total_size, connections, self._carry)


def _choose(torrents: dict[str, _Torrent]) -> list[str]:
    """A magnet link waits for its metadata, which says whether it is private."""
    live = {
        name: torrent
        for name, torrent in torrents.items()
        if torrent.total_size > 0
        and (torrent.peers or torrent.had_peers or torrent.uploaded != torrent.uploaded_then)
    }

    def copies_sent(name: str) -> float:
        return (live[name].uploaded - live[name].uploaded_then) / live[name].total_size

    busiest = nlargest(BUSIEST, live, key=copies_sent)
    others = live.keys() - busiest
    return busiest + nsmallest(LONGEST_WAITING, others, key=lambda name: live[name].looked_at)
