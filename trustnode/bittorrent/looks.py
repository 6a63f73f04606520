"""Seeing who is connected to a libtorrent session."""

from contextlib import suppress
from typing import Any, NamedTuple

import libtorrent as lt

from protocols.drain.detector import Look
from protocols.drain.meter import Carry, Connection
from trustnode.bittorrent.pacing import paced
from trustnode.bittorrent.pardons import BY_PORT
from trustnode.bittorrent.senders import address_of


class Peers(NamedTuple):
    looks: list[Look]  # at each public torrent that has peers, or had them last time
    private: set[str]  # the addresses on private torrents
    all: set[str]


class Looker:
    def __init__(self, session: lt.session) -> None:
        self._session = session
        self._with_peers: set[lt.torrent_handle] = set()

    def look(self) -> Peers:
        """For another thread."""
        found = Peers([], set(), set())
        carry = Carry.BY_PORT if self._session.get_settings()[BY_PORT] else Carry.BY_ADDRESS
        earlier = self._with_peers
        self._with_peers = set()
        for handle in paced(self._session.get_torrents()):
            with suppress(RuntimeError):  # it has just been removed
                connected = handle.get_peer_info()
                found.all.update(address_of(peer.ip[0]) for peer in connected)
                peers = [_connection(peer) for peer in connected if _is_peer(peer)]
                torrent = handle.torrent_file() if peers or handle in earlier else None
                if torrent and torrent.priv():
                    found.private.update(peer.address for peer in peers)
                elif torrent:
                    name = str(handle.info_hashes().get_best())
                    found.looks.append(Look(name, torrent.total_size(), peers, carry))
                    self._with_peers.update([handle] if peers else [])
        return found


def _is_peer(peer: Any) -> bool:
    return bool(peer.connection_type == lt.peer_info.standard_bittorrent)


def _connection(peer: Any) -> Connection:
    address, port = peer.ip
    return Connection(address, port, peer.total_upload, peer.total_download, peer.progress)
