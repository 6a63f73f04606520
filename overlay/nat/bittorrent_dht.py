"""Keeps and fetches mutable items (BEP 44) in BitTorrent's DHT, by way of libtorrent."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple, Protocol

from overlay.addresses import Address, parse_address, show, unpack_address
from protocols.errors import InvalidInput
from protocols.membership.rendezvous import Slot
from protocols.reasons import Refused

_SETTINGS = {
    "enable_dht": True,
    "enable_lsd": False,
    "enable_upnp": False,
    "enable_natpmp": False,
    "enable_incoming_tcp": False,
    "enable_incoming_utp": False,
    "dht_read_only": True,  # it answers no stranger, and stores nothing for them
    "dht_ignore_dark_internet": False,  # several of those ranges are in use by now
    "dht_block_ratelimit": 100,  # packets a second from one node; the limit counts replies too
}


class FetchedItem(NamedTuple):
    public: bytes
    sequence: int
    value: bytes


class FinishedPut(NamedTuple):
    public: bytes
    copies: int


class ItemDht(Protocol):
    """An ItemDht is made from an IP address to listen on and its routers' numeric addresses.

    Making one and `nodes` may block. It ends when the last reference to it is dropped.
    """

    def get(self, public: bytes) -> None:
        """Starts a search. Each newer item that it meets is news. Finding none is not."""

    def put(self, slot: Slot, value: bytes) -> None:
        """Starts to store the value, numbered after the highest that a search finds."""

    def news(self) -> list[FetchedItem | FinishedPut]:
        """Returns what has happened since the last call."""

    def nodes(self) -> list[Address]:
        """Returns the DHT nodes that it knows."""


class LibtorrentDht:
    """A LibtorrentDht is a session that has no torrents, and looks up no name."""

    def __init__(self, ip: str, routers: Sequence[Address]) -> None:
        self._lt = lt = import_module("libtorrent")
        own = {
            "listen_interfaces": show((ip, 0)),
            "dht_bootstrap_nodes": ",".join(map(show, routers)),
            "alert_mask": lt.alert_category.dht,
        }
        self._session = lt.session(_SETTINGS | own)

    def get(self, public: bytes) -> None:
        self._session.dht_get_mutable_item(public, b"")

    def put(self, slot: Slot, value: bytes) -> None:
        self._session.dht_put_mutable_item(slot.secret, slot.public, value, b"")

    def news(self) -> list[FetchedItem | FinishedPut]:
        news: list[FetchedItem | FinishedPut] = []
        for alert in self._session.pop_alerts():
            if isinstance(alert, self._lt.dht_put_alert):
                news.append(FinishedPut(alert.public_key, alert.num_success))
            # A search ends by repeating its best item, up to 15 s later, when that may be stale.
            elif isinstance(alert, self._lt.dht_mutable_item_alert) and not alert.authoritative:
                with suppress(RuntimeError):  # the item is no string
                    news.append(FetchedItem(alert.key, alert.seq, alert.item["value"]))
        return news

    def nodes(self) -> list[Address]:
        state = self._session.save_state(self._lt.save_state_flags_t.save_dht_state)
        found = []
        for packed in state.get(b"dht state", {}).get(b"nodes", ()):
            with suppress(Refused):
                found.append(unpack_address(packed))
        return found


def default_routers() -> list[Address]:
    listed = import_module("libtorrent").default_settings()["dht_bootstrap_nodes"]
    return [parse_address(one, "libtorrent's DHT router") for one in listed.split(",")]


def require_libtorrent() -> None:
    """Raises `InvalidInput`, which says what to do, if libtorrent is not installed."""
    if find_spec("libtorrent") is None:
        remedy = "install trustnode with its extra, as in pip install '.[bittorrent]'"
        if sys.version_info >= (3, 14):
            remedy += ", under Python 3.11 to 3.13"
        raise InvalidInput(f"finding members through BitTorrent's DHT needs libtorrent: {remedy}")
