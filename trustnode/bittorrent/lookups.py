"""Asking the node about peers: each one as it appears, and the whole block list now and then.

A ruling never leaves the node. Only with `min_trust` is the network asked about a peer.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from time import monotonic

from attrs import Factory, define
from cachetools import TTLCache

from overlay.tasks import Tasks
from protocols.bans.index import contexts_of
from protocols.drain.detector import place_of
from trustnode.bittorrent.blame import MAX_PEERS
from trustnode.bittorrent.gate import Gate
from trustnode.bittorrent.source import Source

LOOKUP_AGE = 600.0  # seconds after which a peer is looked up again
LOOKUPS_AT_ONCE = 8
MAX_WAITING = 1024  # lookups; the next sweep finds the peers that did not fit


@define(slots=False)
class Lookups:
    """The answers go into the gate, and then `enforce` is called."""

    _node: Source
    _context: str | None
    _min_trust: float | None
    _shares_private: bool
    _gate: Gate
    _tasks: Tasks
    _enforce: Callable[[], Awaitable[None]]
    _answered: TTLCache[str, None] = Factory(lambda: TTLCache(MAX_PEERS, LOOKUP_AGE))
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
                self._gate.add(ruling)
                is_settled = ruling.blocked or ruling.listed or await self._check_trust(address)
        finally:
            del self._waiting[address]
        if is_settled:
            self._answered[address] = None
        if self._gate.reason(address):
            await self._enforce()

    async def _check_trust(self, address: str) -> bool:
        """False if the answer is incomplete. Of the contexts, the worst that has ratings counts."""
        place = place_of(address)
        if self._min_trust is None or not place or (place.private and not self._shares_private):
            return True
        subjects = dict.fromkeys([place.host, f"ip:{address}"])
        answers = [
            await self._node.trust(subject, context=context)
            for context in contexts_of(self._context)
            for subject in subjects
        ]
        value = min(one.value for one in [one for one in answers if one.raters] or answers[:1])
        if value < self._min_trust:
            reason = f"its trust is {value:.2f}, and you ask for {self._min_trust:g}"
            self._gate.keep_out(address, LOOKUP_AGE, reason)
        return all(one.complete for one in answers)
