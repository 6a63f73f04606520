"""Asking the node about peers: each one as it appears, and the whole block list now and then."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from time import monotonic

import libtorrent as lt
from attrs import Factory, define
from cachetools import TTLCache

from overlay.tasks import Tasks
from trustnode.bittorrent.blame import MAX_PEERS
from trustnode.bittorrent.gate import HEARSAY_HOLDS, Gate
from trustnode.bittorrent.senders import address_of
from trustnode.bittorrent.source import Source

LOOKUP_AGE = 600.0  # seconds after which a peer is looked up again
LOOKUPS_AT_ONCE = 8
MAX_WAITING = 1024  # lookups; the next sweep finds the peers that did not fit


@define(slots=False)
class Lookups:
    """The answers go into the gate, and then `enforce` is called."""

    _node: Source
    _context: str | None
    _gate: Gate
    _tasks: Tasks
    _enforce: Callable[[], Awaitable[None]]
    _answered: TTLCache[str, None] = Factory(lambda: TTLCache(MAX_PEERS, LOOKUP_AGE))
    _rumoured: TTLCache[str, None] = Factory(lambda: TTLCache(MAX_WAITING, LOOKUP_AGE))
    _renewed: float = 0.0
    _waiting: dict[str, asyncio.Task[None]] = Factory(dict)
    _is_enforcing: bool = False  # a task is about to
    _turns: asyncio.Semaphore = Factory(lambda: asyncio.Semaphore(LOOKUPS_AT_ONCE))

    def start(self, address: str, anew: bool = False) -> None:
        if self._gate.sight(address):
            self._enforce_soon()
            return
        due = anew or address not in self._answered
        if due and address not in self._waiting and len(self._waiting) < MAX_WAITING:
            self._answered.pop(address, None)
            self._waiting[address] = self._tasks.spawn(self._look_up(address))

    async def wait(self, addresses: Iterable[str], seconds: float) -> None:
        if lookups := [self._waiting[address] for address in addresses if address in self._waiting]:
            await asyncio.wait(lookups, timeout=seconds)

    async def read_blocklist(self) -> None:
        began = monotonic()
        if began - self._renewed > HEARSAY_HOLDS / 2:
            self._renewed = began
            for address in list(self._rumoured):
                self.start(address)
        await self._gate.replace(await self._node.blocklist(context=self._context), began)
        await self._enforce()

    def _enforce_soon(self) -> None:
        """Once for all the peers that are seen in one turn of the loop."""

        async def enforce() -> None:
            self._is_enforcing = False
            await self._enforce()

        if not self._is_enforcing:
            self._is_enforcing = True
            self._tasks.spawn(enforce())

    async def _look_up(self, address: str) -> None:
        try:
            async with self._turns:
                ruling = await self._node.blocked(f"ip:{address}", context=self._context)
        finally:
            del self._waiting[address]
        if ruling.basis == "hearsay":
            self._rumoured.setdefault(address)
        elif ruling.complete:
            self._answered[address] = None
        if ruling.blocked:
            self._gate.add(ruling)
            await self._enforce()


def connected(session: lt.session) -> set[str]:
    """Finds the peers that were there before us, and those whose alerts were dropped."""
    found = set()
    for handle in session.get_torrents():
        with suppress(RuntimeError):  # it has just been removed
            found |= {address_of(peer.ip[0]) for peer in handle.get_peer_info()}
    return found
