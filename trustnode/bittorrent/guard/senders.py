"""Gives the other end of each connection the name under which it is judged.

- A peer is named by its address.
- A private address may be a gateway or a proxy with many peers behind it, so each of its ports has
  a name of its own. In a network that rates private addresses, they are hosts like any other.
- A web seed is NOBODY. The torrent's author chose the server, which never claimed to have the data.

No alert says that a connection is a web seed's, and a redirect can lead to any server. But
libtorrent makes up a web seed's peer ID from 20 random bytes. So a connection with an ID that looks
random is NOBODY unless libtorrent shows it to be a peer's.
"""

import re
import warnings
from collections import deque
from contextlib import suppress
from functools import lru_cache
from typing import Any, Final

import libtorrent as lt
from cachetools import FIFOCache

from overlay.addresses import Address, pack_address
from protocols.addresses import network_of
from protocols.drain.places import place_of
from trustnode.bittorrent.guard.blame import MAX_PEERS, NOBODY, Record

BY_PORT: Final = "allow_multiple_connections_per_ip"  # libtorrent then tells peers apart by port
MAX_PORTS = 64  # remembered of one address that calls us

# "-qB5000-" and the like, or plain text. Three in a thousand million random IDs match each.
_CHOSEN_ID = re.compile(rb"-[0-9A-Za-z]{6}-.{12}|[\0 -~]{20}", re.DOTALL)


class Senders:
    def __init__(self, shares_private: bool) -> None:
        self._shares_private = shares_private
        self._names = FIFOCache[tuple[str, int, bytes], str](MAX_PEERS)  # by endpoint and peer ID
        self._callers = FIFOCache[str, deque[int]](MAX_PEERS)  # their ports

    def name_of(self, alert: Any) -> str:
        host, port = alert.endpoint
        peer_id = alert.pid.to_bytes()
        if name := self._names.get((host, port, peer_id)):
            return name
        name = address = address_of(host)
        if address == NOBODY or not self._is_peer(alert.handle, (address, port), peer_id):
            name = NOBODY
        elif not self._shares_private and (place := place_of(address)) and place.private:
            name = f"{address} {port}"
        return self._names.setdefault((host, port, peer_id), name)

    def note_call(self, address: str, port: int) -> None:
        self._callers.setdefault(address, deque(maxlen=MAX_PORTS)).append(port)

    def has_called(self, address: str) -> bool:
        return address in self._callers

    def _is_peer(self, handle: lt.torrent_handle, endpoint: Address, peer_id: bytes) -> bool:
        address, port = endpoint
        if _CHOSEN_ID.fullmatch(peer_id) or port in self._callers.get(address, ()):
            return True
        with suppress(RuntimeError):  # the torrent has been removed
            for peer in handle.get_peer_info():
                if peer.pid.to_bytes() == peer_id:
                    return is_peer(peer)
            return _is_banned_peer(handle, endpoint)
        return False


def is_peer(connection: lt.peer_info) -> bool:
    """Tells a peer from a web seed."""
    return bool(connection.connection_type == lt.peer_info.standard_bittorrent)


@lru_cache(maxsize=4096)
def address_of(text: str) -> str:
    """Returns one spelling, in which a mapped address is IPv4. An I2P peer is NOBODY."""
    network = network_of(text)
    return str(network.network_address) if network else NOBODY


def split_name(name: str) -> tuple[str, int | None]:
    """Returns a sender's address, and its port if the address may be a gateway."""
    address, _, port = name.partition(" ")
    return address, int(port) if port else None


def by_address(records: dict[str, Record]) -> dict[str, Record]:
    """Returns the senders' records, with those of a gateway's ports added up."""
    merged: dict[str, Record] = {}
    for name, record in records.items():
        address, port = split_name(name)
        if port is None and address not in merged:
            merged[address] = record
            continue
        earlier = merged.get(address, Record())
        ports = {port} if port is not None and record.corrupt_pieces else set()
        merged[address] = Record(
            earlier.good_bytes + record.good_bytes,
            earlier.corrupt_pieces + record.corrupt_pieces,
            earlier.refused or record.refused,
            earlier.corrupt_ports | ports,
        )
    merged.pop(NOBODY, None)
    return merged


def _is_banned_peer(handle: Any, endpoint: Address) -> bool:
    """Tells whether the resume data lists the endpoint as banned, which it never does a web seed.

    A poisoner can be banned and gone before we ask. The data can be large, so we do without it
    while a web seed is the likelier sender.
    """
    if handle.url_seeds() or not hasattr(handle, "write_resume_data"):
        return False
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        state = handle.write_resume_data()  # the newer call would post an alert of its own
    packed = pack_address(endpoint)
    banned = state.get(b"banned_peers6" if ":" in endpoint[0] else b"banned_peers", b"")
    return any(banned.startswith(packed, at) for at in range(0, len(banned), len(packed)))
