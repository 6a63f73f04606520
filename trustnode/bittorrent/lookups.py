"""Asking the node about peers: each one as it appears, and the whole block list now and then."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from math import inf
from time import monotonic

import libtorrent as lt

from trustnode.bittorrent.blame import MAX_PEERS
from trustnode.bittorrent.gate import Gate
from trustnode.bittorrent.senders import address_of
from trustnode.bittorrent.source import Source
from trustnode.bittorrent.tasks import Tasks

LOOKUP_AGE = 600.0  # seconds after which a peer is looked up again
LOOKUPS_AT_ONCE = 8
MAX_WAITING = 1024  # lookups; the next sweep finds the peers that did not fit


class Lookups:
    """The answers go into the gate, and then `enforce` is called."""

    def __init__(
        self,
        node: Source,
        context: str | None,
        gate: Gate,
        tasks: Tasks,
        enforce: Callable[[], Awaitable[None]],
    ) -> None:
        self._node = node
        self._context = context
        self._gate = gate
        self._tasks = tasks
        self._enforce = enforce
        self._answered: dict[str, float] = {}
        self._waiting: dict[str, asyncio.Task[None]] = {}
        self._turns = asyncio.Semaphore(LOOKUPS_AT_ONCE)

    def start(self, address: str, anew: bool = False) -> None:
        due = anew or monotonic() - self._answered.get(address, -inf) > LOOKUP_AGE
        if due and address not in self._waiting and len(self._waiting) < MAX_WAITING:
            self._answered.pop(address, None)
            self._waiting[address] = self._tasks.start(self._look_up(address))

    async def wait(self, addresses: Iterable[str], seconds: float) -> None:
        if lookups := [self._waiting[address] for address in addresses if address in self._waiting]:
            await asyncio.wait(lookups, timeout=seconds)

    async def read_blocklist(self) -> None:
        began = monotonic()
        await self._gate.replace(await self._node.blocklist(context=self._context), began)
        await self._enforce()

    async def _look_up(self, address: str) -> None:
        try:
            async with self._turns:
                ruling = await self._node.blocked(f"ip:{address}", context=self._context)
        finally:
            del self._waiting[address]
        if ruling.complete:
            if len(self._answered) >= MAX_PEERS:
                self._answered.clear()
            self._answered[address] = monotonic()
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
