"""Opens the libtorrent session of our own commands, and resolves the addresses for it."""

import asyncio
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

import libtorrent as lt

from overlay.addresses import Address, parse_address, show
from protocols.errors import NetworkError, StoreError

POLL = 0.02  # seconds between two readings of a torrent's status

_CHECKED = (lt.torrent_status.downloading, lt.torrent_status.finished, lt.torrent_status.seeding)


@asynccontextmanager
async def open_session(address: str, **more: Any) -> AsyncIterator[lt.session]:
    """Opens a session on `address` that finds no peers by itself, and opens no router's port."""
    (host, port), *_ = await resolve([address], "the BitTorrent address")
    settings: Any = {
        "listen_interfaces": show((host, port)),
        "outgoing_interfaces": "" if host in ("0.0.0.0", "::") else host,
        "max_retry_port_bind": 0,
        "listen_system_port_fallback": False,
        "enable_dht": False,
        "enable_lsd": False,
        "enable_upnp": False,
        "enable_natpmp": False,
        "min_reconnect_time": 1,
        "max_failcount": 30,
        "alert_mask": lt.alert_category.error | lt.alert_category.storage,
    }
    session = lt.session(settings | more)
    try:
        if not session.is_listening():
            failures = [a for a in session.pop_alerts() if isinstance(a, lt.listen_failed_alert)]
            cause = failures[0].error.message() if failures else "this machine has no such address"
            raise NetworkError(f"cannot listen on {address} for BitTorrent: {cause}")
        yield session
    finally:
        for handle in session.get_torrents():
            session.remove_torrent(handle)
        session.apply_settings({"listen_interfaces": ""})
        session.pause()


def is_checked(handle: lt.torrent_handle) -> bool:
    """Tells whether libtorrent has checked the files. Raises StoreError if it never will."""
    status = handle.status(0)
    if status.errc.value():
        raise StoreError(f"cannot check the torrent's files: {status.errc.message()}")
    return status.state in _CHECKED


async def resolve(texts: Sequence[str], what: str) -> list[Address]:
    """Returns the addresses behind each HOST:PORT."""
    found: list[Address] = []
    for host, port in [parse_address(text, what) for text in texts]:
        try:
            answers = await asyncio.to_thread(socket.getaddrinfo, host, port, 0, socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise NetworkError(f"{what} names the unknown host {host}") from None
        found += [(str(answer[4][0]), port) for answer in answers]
    return list(dict.fromkeys(found))
