"""Tells and hears whose bulletins have changed, so that nobody polls its friends one by one.

A rater announces a change to all the managers of one well-known key. A follower asks them in turn,
one at each poll, so a manager that withholds or has missed something only delays it by a poll.
A request names no rater and no subject.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial

from cachetools import FIFOCache

from overlay import limits
from overlay.dht.service import Dht, majority
from overlay.environment import Environment
from overlay.tasks import settle
from overlay.transport.contact import Contact
from protocols.limits import K
from protocols.reasons import Refused
from protocols.records.keys import news_key
from protocols.wire.messages import NEWS_PER_PAGE, AnnounceRequest, NewsReply, NewsRequest

_LOOK_AGAIN = 10.0  # seconds between two lookups for managers that have failed
_OVERLAP = 10.0  # another manager that answered this lately covers what a new one lacks
_MAX_PAGES = 32  # from one manager in one poll


class News:
    def __init__(self, env: Environment, dht: Dht) -> None:
        self._key = news_key(env.network)
        self._dht = dht
        self._random = env.host.random
        self._loop = asyncio.get_running_loop()
        self._cursors = FIFOCache[bytes, int](4 * K)  # by manager
        self._seen = FIFOCache[tuple[bytes, int], None](limits.MAX_NEWS)
        self._answered: tuple[bytes, float] = b"", 0.0  # the manager that did last, and when
        self._turn = self._random.getrandbits(16)
        self._is_doubted = False
        self._looked = -_LOOK_AGAIN

    def subscribe(self, *, on_change: Callable[[str], None], on_gap: Callable[[], None]) -> None:
        """Polls tell `on_change` each rater, and `on_gap` when any bulletin may have changed."""
        self.on_change = on_change
        self.on_gap = on_gap

    async def announce(self) -> bool:
        """Says that our bulletin has changed. Returns False if that must be tried again."""
        managers = await self._managers()
        needed = majority(managers)
        request = AnnounceRequest(self._random.getrandbits(32))
        for outcome in self._dht.rpc.call_each(managers, request):
            _, reply = await outcome
            if isinstance(reply, Refused):
                self._is_doubted = True
            elif not (needed := needed - 1):
                return True
        return False

    async def poll(self) -> bool:
        """Passes on what is new. Returns False if no manager is in reach."""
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
        """A manager that is slow or fails is followed by the next."""
        unasked = list(managers)
        failures: list[Refused] = []
        answered: asyncio.Future[bool] = self._loop.create_future()

        def ask_next() -> None:
            if unasked and not answered.done():
                ask(unasked.pop(0), _MAX_PAGES)

        def ask(manager: Contact, pages: int) -> None:
            request = NewsRequest(self._cursors.get(manager.id, 0))
            self._dht.rpc.request(manager, request, partial(done, manager, pages), ask_next)

        def done(manager: Contact, pages: int, reply: NewsReply | Refused) -> None:
            if isinstance(reply, Refused):
                self._is_doubted = True
                failures.append(reply)
                ask_next()
                if len(failures) == len(managers):
                    settle(answered, False)
                return
            self._take(manager, reply)
            if len(reply.changes) == NEWS_PER_PAGE and pages > 1:
                ask(manager, pages - 1)
            settle(answered, True)

        ask_next()
        return await answered

    def _take(self, manager: Contact, reply: NewsReply) -> None:
        last, at = self._answered
        is_covered = last not in (b"", manager.id) and self._loop.time() - at <= _OVERLAP
        if not (reply.knew_cursor or is_covered):
            self.on_gap()
        self._answered = manager.id, self._loop.time()
        self._cursors[manager.id] = reply.cursor
        for change in reply.changes:
            if change not in self._seen:
                self._seen[change] = None
                self.on_change(change[0].hex())

    async def _managers(self) -> list[Contact]:
        peers = self._dht.known_peers
        if not peers.has_managers:
            return []
        # A node that has just joined, or a client, may not have met all the servers.
        if peers.is_small and not (peers.table.live and self._is_doubted):
            return peers.live_managers(self._key)
        now = self._loop.time()
        cached = self._dht.cached_managers(self._key)
        if cached and not (self._is_doubted and now - self._looked > _LOOK_AGAIN):
            return cached
        self._is_doubted = False
        self._looked = now
        return (await self._dht.find(self._key)).managers
