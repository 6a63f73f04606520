"""Keeps the session's IP filter in step with the gate, on a thread of its own."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from time import monotonic
from typing import TypeVar

import libtorrent as lt

from overlay.addresses import Address
from protocols.addresses import Span
from protocols.errors import TrustnodeError
from trustnode.bittorrent.gate import Closed, Gate
from trustnode.bittorrent.ip_filter import Filter
from trustnode.bittorrent.senders import address_of

T = TypeVar("T")

REST_PER_CHECK = 50  # a filter that nobody is known to have changed gets this little of the time
MAX_REST = 60.0  # seconds


class Enforcer:
    def __init__(self, session: lt.session, gate: Gate) -> None:
        self._session = session
        self._gate = gate
        self._filter = Filter(session)
        self._thread = ThreadPoolExecutor(1, "trustnode-filter")  # one, so edits keep their order
        self._turn = asyncio.Lock()
        self._enforced: Closed | None = None
        self._spans: list[Span] = []
        self._next_check = 0.0
        self._is_open = True
        self._on_thread(self._filter.adopt_leftovers)

    async def enforce(self) -> None:
        """When it returns, the filter holds what the gate kept out at the call."""
        async with self._turn:
            closed = self._gate.closed()
            began = monotonic()
            if closed != self._enforced:
                self._enforced = None  # until it is applied: the caller may be cancelled
                self._spans = await self._on_thread(closed.spans)
            elif not self._filter.is_replaced and began < self._next_check:
                return
            await self._on_thread(self._filter.apply, self._spans)
            self._enforced = closed
            self._next_check = monotonic() + min(REST_PER_CHECK * (monotonic() - began), MAX_REST)

    async def lift_ban(self, address: str) -> None:
        await self._on_thread(self._lift_ban, address)

    async def close(self) -> None:
        """Takes our rules out, even if the caller is cancelled meanwhile."""
        closing = self._on_thread(self._filter.close)
        self._is_open = False
        self._thread.shutdown(wait=False)
        await asyncio.shield(closing)

    def _on_thread(self, work: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        if not self._is_open:
            raise TrustnodeError("the guard has stopped")
        return asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    def _lift_ban(self, address: str) -> None:
        """That drops every connection with the address, so those that we made are made again."""
        calls: list[tuple[lt.torrent_handle, Address]] = []
        for handle in self._session.get_torrents():
            with suppress(RuntimeError):  # it has just been removed
                calls += [
                    (handle, peer.ip)
                    for peer in handle.get_peer_info()
                    if _is_called(peer) and address_of(peer.ip[0]) == address
                ]
        self._filter.lift_ban(address)
        for handle, endpoint in calls:
            with suppress(RuntimeError):
                handle.connect_peer(endpoint)


def _is_called(peer: lt.peer_info) -> bool:
    outgoing = bool(peer.flags & lt.peer_info.outgoing_connection)
    return outgoing and peer.connection_type == lt.peer_info.standard_bittorrent
