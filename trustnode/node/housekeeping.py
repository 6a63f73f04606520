"""Once a day, forgetting what has run out, so that a node's disk and memory level off.

A clock that is ahead would delete what is in date. So nothing is deleted while peers dispute the
clock, and with no peer to confirm it, only what had run out at the last look.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from attrs import define

from overlay.dht.company import Company
from overlay.host import Host
from overlay.rater.own import OwnRatings
from overlay.store.notes import Notes
from overlay.store.pruning import Pruning
from overlay.tasks import Tasks
from protocols.batching import batches
from protocols.errors import StoreError
from protocols.limits import DAY, STATEMENT_LIFETIME
from protocols.records.ratings import Topic
from trustnode.blocking.lists import Lists
from trustnode.node.profile import Profile

KEPT_FOR = STATEMENT_LIFETIME + DAY  # a day more, for the managers' clocks

_TICK = 60.0
_AT_ONCE = 128  # subjects between two turns of the loop


@define(slots=False)
class Housekeeping:
    _pruning: Pruning
    _own: OwnRatings
    _profile: Profile
    _lists: Lists
    _notes: Notes
    _company: Company
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self.watchers: list[Callable[[list[Topic]], None]] = []  # told which subjects are gone
        self._looked: float = self._notes.read("store").get("housekeeping", 0.0)
        self._tasks.repeat(self._step, _TICK)

    async def _step(self) -> float:
        now = self._host.time()
        if abs(now - self._looked) >= DAY and not (vote := self._company.clock).doubted:
            with suppress(StoreError):  # a full disk is reported where it matters
                await self._forget(now if vote.confirmed else min(now, self._looked))
                self._notes.write("store", "housekeeping", now)
            self._looked = now
        return _TICK

    async def _forget(self, now: float) -> None:
        before = now - KEPT_FOR
        while self._pruning.demote(_AT_ONCE):
            await asyncio.sleep(0)
        candidates = await self._host.offload(partial(self._pruning.candidates, before))
        for topics in batches(candidates, _AT_ONCE):
            if gone := self._pruning.prune(topics, before):
                for watcher in self.watchers:
                    watcher(gone)
            await asyncio.sleep(0)
        await self._own.forget_faded(now, self._host)
        await self._profile.forget_encounters(before, self._own.is_rated)
        await self._lists.forget_expired(now)
