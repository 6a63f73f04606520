"""Telling and hearing whose bulletins have changed, so that nobody polls its friends one by one.

A rater announces a change to all the managers of one well-known key. A follower asks them in turn,
one at each poll, so a manager that withholds or has missed something only delays it by a poll.
A request names no rater and no subject.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from cachetools import FIFOCache

from overlay import limits
from overlay.dht.company import Company
from overlay.dht.service import Dht, majority
from overlay.tasks import settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Declined, Reply, Rpc
from protocols.identity import ID_BYTES
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import news_key
from protocols.wire.messages import Op
from protocols.wire.news import CURSOR_BYTES, ITEM_BYTES, ITEMS_PER_REPLY, TOKEN_BYTES

_LOOK_AGAIN = 10.0  # seconds between two lookups for managers that have failed
_OVERLAP = 10.0  # another manager that answered this lately covers what a new one lacks
_MAX_PAGES = 32  # from one manager in one poll


class News:
    def __init__(self, network: str, dht: Dht, rpc: Rpc, company: Company, random: Random) -> None:
        self.on_change: Callable[[str], None] = lambda rater: None
        self.on_gap: Callable[[], None] = lambda: None  # any bulletin may have changed
        self._key = news_key(network)
        self._dht = dht
        self._rpc = rpc
        self._company = company
        self._random = random
        self._loop = asyncio.get_running_loop()
        self._cursors = FIFOCache[bytes, bytes](4 * K)  # by manager
        self._seen = FIFOCache[bytes, None](limits.MAX_NEWS)
        self._answered: tuple[bytes, float] = b"", 0.0  # the manager that did last, and when
        self._turn = random.getrandbits(16)
        self._is_doubted = False
        self._looked = -_LOOK_AGAIN

    async def announce(self) -> bool:
        """Say that our bulletin has changed. False if that must be tried again."""
        managers = await self._managers()
        token = self._random.randbytes(TOKEN_BYTES)
        outcomes: list[bool] = []
        over: asyncio.Future[None] = self._loop.create_future()

        def done(reply: Reply) -> None:
            outcomes.append(not self._has_failed(reply) or _keeps_no_news(reply))
            if sum(outcomes) >= majority(managers) or len(outcomes) == len(managers):
                settle(over)

        for manager in managers:
            self._rpc.request(manager, Op.ANNOUNCE, (token,), done)
        if managers:
            await over
        return sum(outcomes) >= majority(managers)

    async def poll(self) -> bool:
        """Pass on what is new. False if no manager is in reach."""
        managers = await self._managers()
        others = [manager for manager in managers if manager.id != self._dht.me.id]
        if len(others) < len(managers):  # our own answer is free, but shows nobody to be in reach
            await self._ask_in_turn([self._dht.me])
        if not others:
            return bool(managers)
        self._turn += 1
        first = self._turn % len(others)
        return await self._ask_in_turn(others[first:] + others[:first])

    async def _ask_in_turn(self, managers: Sequence[Contact]) -> bool:
        """One that is slow or fails is followed by the next."""
        unasked = list(managers)
        failures: list[Reply] = []
        answered: asyncio.Future[bool] = self._loop.create_future()

        def ask_next() -> None:
            if unasked and not answered.done():
                ask(unasked.pop(0), _MAX_PAGES)

        def ask(manager: Contact, pages: int) -> None:
            fields = (self._cursors.get(manager.id, b""),)
            self._rpc.request(manager, Op.NEWS, fields, partial(done, manager, pages), ask_next)

        def done(manager: Contact, pages: int, reply: Reply) -> None:
            if not isinstance(reply, Refused):
                if self._take(manager, *reply) and pages > 1:
                    ask(manager, pages - 1)
                settle(answered, True)
            elif self._has_failed(reply) and not answered.done():
                failures.append(reply)
                ask_next()
                if len(failures) == len(managers):
                    if in_reach := any(map(_keeps_no_news, failures)):
                        self.on_gap()
                    settle(answered, in_reach)

        ask_next()
        return await answered

    def _take(self, manager: Contact, cursor: bytes, is_known: bool, items: bytes) -> bool:
        """True if the manager may have more."""
        last, at = self._answered
        if not is_known and (last in (b"", manager.id) or self._loop.time() - at > _OVERLAP):
            self.on_gap()
        self._answered = manager.id, self._loop.time()
        self._cursors[manager.id] = cursor[:CURSOR_BYTES]
        for start in range(0, len(items), ITEM_BYTES):
            if (item := items[start : start + ITEM_BYTES]) not in self._seen:
                self._seen[item] = None
                self.on_change(item[:ID_BYTES].hex())
        return len(items) >= ITEMS_PER_REPLY * ITEM_BYTES

    def _has_failed(self, reply: Reply) -> bool:
        self._is_doubted |= isinstance(reply, Refused)
        return isinstance(reply, Refused)

    async def _managers(self) -> list[Contact]:
        company = self._company
        if not company.has_managers:
            return []
        if company.is_small and not self._may_know_too_few():
            return company.table.managers(self._key, company.table.live, not company.is_client)
        now = self._loop.time()
        known = self._dht.recall.managers(self._key.id)
        if known and not (self._is_doubted and now - self._looked > _LOOK_AGAIN):
            return known
        self._is_doubted = False
        self._looked = now
        return (await self._dht.find(self._key)).managers

    def _may_know_too_few(self) -> bool:
        """A node that has just joined, or a client, may not have met all the servers."""
        return bool(self._company.table.live) and self._is_doubted


def _keeps_no_news(reply: Reply) -> bool:
    """If all managers say so, no news must not pass for no change: each bulletin is read."""
    return isinstance(reply, Declined) and reply.reason is Reason.UNKNOWN_OPERATION
