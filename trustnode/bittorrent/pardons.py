"""Readmitting peers that libtorrent banned without proof. Left out, they can stall a download."""

import logging
from collections import Counter
from contextlib import suppress

import libtorrent as lt

from trustnode.bittorrent.blame import MAX_PEERS, Blame
from trustnode.bittorrent.gate import Gate
from trustnode.bittorrent.ip_filter import Filter

MAX_PARDONS = 3  # for one address: a poisoner that is never proven does not return for ever
DELAY = 1.0  # seconds, in which the proof may still arrive

log = logging.getLogger("trustnode.bittorrent")


class Pardons:
    def __init__(self, blame: Blame, gate: Gate, ip_filter: Filter) -> None:
        self._blame, self._gate, self._filter = blame, gate, ip_filter
        self._bans: dict[tuple[int, str], tuple[lt.torrent_handle, int, float]] = {}
        self._given = Counter[str]()

    def banned(self, handle: lt.torrent_handle, address: str, port: int, now: float) -> None:
        if self._given[address] < MAX_PARDONS and len(self._bans) + len(self._given) < MAX_PEERS:
            self._bans[hash(handle), address] = handle, port, now

    def review(self, now: float) -> None:
        """The cleared return at once. A suspect returns alone, to a torrent with no peer left."""
        served = set()
        for (torrent, address), (handle, port, at) in list(self._bans.items()):
            if now - at < DELAY:
                continue
            with suppress(RuntimeError):  # the torrent has been removed
                status = handle.status(0)
                guilty = self._blame.record(address).corrupt_pieces or self._gate.reason(address)
                if not (guilty or status.is_finished):
                    stalled = not status.num_peers and torrent not in served
                    if not (stalled or self._blame.is_clear(address)):
                        continue
                    log.info("readmitting %s, which libtorrent banned without proof", address)
                    served.add(torrent)
                    self._given[address] += 1
                    self._filter.lift_ban(address)
                    handle.connect_peer((address, port))
            del self._bans[torrent, address]
