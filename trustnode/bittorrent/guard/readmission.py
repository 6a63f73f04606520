"""Undoes libtorrent's bans where they hit the innocent, whose absence can stall a download."""

import asyncio
from collections import Counter
from contextlib import suppress
from time import monotonic

import libtorrent as lt
from attrs import Factory, define

from trustnode.bittorrent import log
from trustnode.bittorrent.ban_cache import BanCache
from trustnode.bittorrent.guard.blame import MAX_PEERS, NOBODY, Blame
from trustnode.bittorrent.guard.ip_filter import IpFilter
from trustnode.bittorrent.guard.senders import BY_PORT, Senders, address_of, is_peer, split_name

MAX_READMISSIONS = 3  # of one address: a poisoner that is never proven does not return for ever
DELAY = 1.0  # seconds, in which the proof may still arrive
REVIEW_EVERY = 0.5


@define(kw_only=True)
class Readmission:
    _session: lt.session
    _senders: Senders
    _blame: Blame
    _bans: BanCache
    _filter: IpFilter
    _pending: dict[tuple[int, str], tuple[lt.torrent_handle, int, float]] = Factory(dict)
    _readmitted: Counter[str] = Factory(Counter)
    _has_set_by_port: bool = False

    def note_ban(self, handle: lt.torrent_handle, sender: str, port: int) -> None:
        address, gateway_port = split_name(sender)
        if gateway_port is not None:
            self._ban_by_port()
            if self._senders.has_called(address):  # it can call again, from another port
                return
        has_room = len(self._pending) + len(self._readmitted) < MAX_PEERS
        if sender != NOBODY and self._readmitted[address] < MAX_READMISSIONS and has_room:
            self._pending[hash(handle), sender] = handle, port, monotonic()

    async def review(self) -> float:
        """Readmits the cleared at once, and a suspect alone, to a torrent with no peer left."""
        served = set()
        for (torrent, sender), (handle, port, at) in list(self._pending.items()):
            if monotonic() - at < DELAY:
                continue
            address, _ = split_name(sender)
            with suppress(RuntimeError):  # the torrent has been removed
                status = handle.status(0)
                guilty = self._blame.record(sender).corrupt_pieces or self._bans.reason(address)
                if not (guilty or status.is_finished):
                    stalled = not status.num_peers and torrent not in served
                    if not (stalled or self._blame.is_clear(sender)):
                        continue
                    log.info("readmitting %s, which libtorrent banned without proof", address)
                    served.add(torrent)
                    self._readmitted[address] += 1
                    await asyncio.to_thread(self._lift_ban, address)
                    handle.connect_peer((address, port))
            del self._pending[torrent, sender]
        return REVIEW_EVERY

    def close(self) -> None:
        if self._has_set_by_port:
            self._session.apply_settings({BY_PORT: False})

    def _lift_ban(self, address: str) -> None:
        """Lifts the ban. That drops every connection with the address, so ours are made again."""
        calls = []
        for handle in self._session.get_torrents():
            with suppress(RuntimeError):  # it has just been removed
                for peer in filter(is_peer, handle.get_peer_info()):
                    is_outgoing = peer.flags & lt.peer_info.outgoing_connection
                    if is_outgoing and address_of(peer.ip[0]) == address:
                        calls.append((handle, peer.ip))
        self._filter.forget_peer(address)
        for handle, endpoint in calls:
            with suppress(RuntimeError):
                handle.connect_peer(endpoint)

    def _ban_by_port(self) -> None:
        """Keeps a ban from shutting everyone behind a gateway out of the torrent."""
        if not self._session.get_settings()[BY_PORT]:
            log.info("a private address may be a gateway, so its ports count as separate peers")
            self._session.apply_settings({BY_PORT: True})
            self._has_set_by_port = True
