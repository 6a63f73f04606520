"""Undoing libtorrent's bans where they hit the innocent. Left out, those can stall a download."""

import logging
from collections import Counter
from contextlib import suppress
from typing import Final

import libtorrent as lt
from attrs import Factory, define

from trustnode.bittorrent.blame import MAX_PEERS, NOBODY, Blame
from trustnode.bittorrent.enforcer import Enforcer
from trustnode.bittorrent.gate import Gate
from trustnode.bittorrent.senders import Senders, split_name

MAX_PARDONS = 3  # for one address: a poisoner that is never proven does not return for ever
DELAY = 1.0  # seconds, in which the proof may still arrive
BY_PORT: Final = "allow_multiple_connections_per_ip"  # libtorrent then bans one port alone

log = logging.getLogger("trustnode.bittorrent")


@define(slots=False)
class Pardons:
    _session: lt.session
    _senders: Senders
    _blame: Blame
    _gate: Gate
    _enforcer: Enforcer
    _bans: dict[tuple[int, str], tuple[lt.torrent_handle, int, float]] = Factory(dict)
    _given: Counter[str] = Factory(Counter)
    _turned_on: bool = False  # BY_PORT, by us

    def banned(self, handle: lt.torrent_handle, sender: str, port: int, now: float) -> None:
        address, gateway_port = split_name(sender)
        if gateway_port is not None:
            self._ban_by_port()
            if self._senders.has_called(address):  # it can call again, from another port
                return
        has_room = len(self._bans) + len(self._given) < MAX_PEERS
        if sender != NOBODY and self._given[address] < MAX_PARDONS and has_room:
            self._bans[hash(handle), sender] = handle, port, now

    async def review(self, now: float) -> None:
        """The cleared return at once. A suspect returns alone, to a torrent with no peer left."""
        served = set()
        for (torrent, sender), (handle, port, at) in list(self._bans.items()):
            if now - at < DELAY:
                continue
            address, _ = split_name(sender)
            with suppress(RuntimeError):  # the torrent has been removed
                status = handle.status(0)
                guilty = self._blame.record(sender).corrupt_pieces or self._gate.reason(address)
                if not (guilty or status.is_finished):
                    stalled = not status.num_peers and torrent not in served
                    if not (stalled or self._blame.is_clear(sender)):
                        continue
                    log.info("readmitting %s, which libtorrent banned without proof", address)
                    served.add(torrent)
                    self._given[address] += 1
                    await self._enforcer.lift_ban(address)
                    handle.connect_peer((address, port))
            del self._bans[torrent, sender]

    def close(self) -> None:
        if self._turned_on:
            self._session.apply_settings({BY_PORT: False})

    def _ban_by_port(self) -> None:
        """Otherwise the ban shuts everyone behind a gateway out of the torrent."""
        if not self._session.get_settings()[BY_PORT]:
            log.info("a private address may be a gateway, so its ports count as separate peers")
            self._session.apply_settings({BY_PORT: True})
            self._turned_on = True
