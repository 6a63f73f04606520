"""Scans the connected peers, to find those that are new, deal honestly or drain a torrent."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

import libtorrent as lt
from attrs import define
from cachetools import TTLCache

from overlay.addresses import Address
from overlay.pacing import in_turns, paced
from overlay.tasks import Tasks
from protocols.drain.look import Look
from protocols.drain.meter import Carry, Connection
from trustnode.bittorrent.ban_cache import AT_ONCE, BanCache
from trustnode.bittorrent.drain.honest_hosts import HonestHosts
from trustnode.bittorrent.drain.monitor import DrainMonitor
from trustnode.bittorrent.guard.admission import Admission
from trustnode.bittorrent.guard.senders import BY_PORT, address_of, is_peer

ROUND = 1.0  # seconds between two scans, and as much again for each thousand torrents
LONGEST_ROUND = 3.0


class _Scan(NamedTuple):
    public: list[Look]  # of each public torrent that has peers, or had them at the scan before
    private: set[str]  # the addresses on private torrents
    addresses: set[str]  # of all connections
    torrents: int


@define(slots=False, kw_only=True)
class PeerMonitor:
    """A PeerMonitor scans in one task and tells the node in another, so neither waits."""

    _session: lt.session
    _admission: Admission
    _bans: BanCache
    _honest: HonestHosts | None
    _drain: DrainMonitor | None
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._with_peers: set[str] = set()
        self._handles: TTLCache[str, lt.torrent_handle] = TTLCache(100_000, 60.0)  # by ID
        self._wake_telling = self._tasks.repeat(self._tell_node)
        self._tasks.repeat(self._follow)

    async def _follow(self) -> float:
        scan = await asyncio.to_thread(self._scan)
        if self._honest:
            self._honest.note(scan.public, scan.private)
        if self._drain:
            async for torrent in in_turns(scan.public, 1):
                self._drain.enter(torrent)
            for address in self._drain.judge(can_drop=True):
                self._bans.ban(address, ROUND, "it is dropped for a moment, to test its progress")
            if calls := self._drain.due_calls():
                await asyncio.to_thread(self._call, calls)
        self._wake_telling.set()
        # No alert names the peers that were there before us, and alerts can be dropped.
        async for address in in_turns(scan.addresses, AT_ONCE):
            self._admission.check(address)
        return min(ROUND * (1 + scan.torrents / 1000), LONGEST_ROUND)

    async def _tell_node(self) -> float:
        if self._drain and await self._drain.act():
            self._admission.refresh_soon()
        if self._honest:
            await self._honest.act()
        return LONGEST_ROUND

    def _call(self, calls: list[tuple[str, Address]]) -> None:
        for name, peer in calls:
            with suppress(KeyError, RuntimeError):  # it has just been removed
                self._handles[name].connect_peer(peer)

    def _scan(self) -> _Scan:
        """Asks every torrent for its peers. That blocks, so call it on a thread."""
        handles = self._session.get_torrents()
        found = _Scan([], set(), set(), len(handles))
        carry = Carry.BY_PORT if self._session.get_settings()[BY_PORT] else Carry.BY_ADDRESS
        earlier, self._with_peers = self._with_peers, set()
        for handle in paced(handles):
            with suppress(RuntimeError):  # it has just been removed
                connected = handle.get_peer_info()
                found.addresses.update(address_of(peer.ip[0]) for peer in connected)
                peers = [_connection(peer) for peer in connected if is_peer(peer)]
                torrent = handle.torrent_file() if peers else None
                if torrent and torrent.priv():
                    found.private.update(peer.address for peer in peers)
                elif torrent:
                    found.public.append(look := _look(handle, torrent, peers, carry))
                    self._handles[look.torrent] = handle
                    self._with_peers.add(look.torrent)
        found.public.extend(map(Look.without_peers, earlier - self._with_peers))
        return found


def _look(
    handle: lt.torrent_handle, torrent: lt.torrent_info, peers: list[Connection], carry: Carry
) -> Look:
    sizes = torrent.total_size(), handle.status(0).total_done, torrent.piece_length()
    return Look(str(handle.info_hashes().get_best()), torrent.name(), *sizes, peers, carry)


def _connection(peer: lt.peer_info) -> Connection:
    address, port = peer.ip
    names = peer.client.decode(errors="replace"), peer.pid.to_bytes()[:8].decode("latin-1")
    counts = peer.total_upload, peer.total_download, peer.progress
    is_outgoing = bool(peer.flags & lt.peer_info.outgoing_connection)
    return Connection(address, port, *counts, names, is_outgoing)
