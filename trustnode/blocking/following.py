"""Keeping the policy's copy of our friends' bulletins current, in the background.

The news says whose have changed. It is only a hint, so each bulletin is also read at every start,
and in a slow sweep. Which are read, and when, never depends on the peers that we meet.
"""

import asyncio
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from attrs import define

from overlay.dht.news import News
from overlay.host import Host
from overlay.store.notes import Notes
from overlay.tasks import Tasks
from protocols.bans.policy import Policy
from protocols.bans.web import Friend
from protocols.errors import StoreError
from protocols.limits import DAY
from trustnode.blocking.bulletins import Bulletins
from trustnode.blocking.warnings import Warner

POLL = 1.0  # seconds between two questions for news
_CURRENT = 5.0  # without an answer for longer, our copy may be behind
_READS_AT_ONCE = 16
_READS_OF_ONE_MEMBER = 4  # so that its identities cannot hold up the others
_SWEEP = (4.0, 30.0)  # between two friends of the sweep: a second for each friend, within these
_RETRY = 3.0  # for a bulletin that could not be read; doubled while any is left, up to a minute
_PATIENCE = 5.0  # the longest that a caller waits
_SAVE_EVERY = 600.0


@define(slots=False)
class Following:
    _policy: Policy
    _bulletins: Bulletins
    _news: News
    _notes: Notes
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._warner = Warner()
        self._followed: set[str] = set()
        self._due: dict[str, float] = {}  # in order, each with the time when it was last current
        self._failed: dict[str, float] = {}
        self._announced: dict[str, None] = {}  # those of the due that go first
        self._reading: dict[str, str] = {}  # each with its member
        self._behind: set[str] = set()  # not read in whole since this run began, or since a failure
        self._workers = 0
        self._idle = asyncio.Event()
        self._is_new = True  # nobody has asked since the start, or the latest pin
        self._in_reach: bool | None = None  # as the last poll found
        self._polled = self._swept = self._retried = self._now()
        self._retry_pause = _RETRY
        self._place_in_sweep = 0
        self._saved_at = self._current_at = self._notes.read("store").get("followed_at", 0.0)

    def start(self) -> None:
        """Once the policy has what the store holds."""
        self._news.on_change = self._on_news
        self._news.on_gap = lambda: self._want(self._policy.friends)
        self._wake = self._tasks.repeat(self._step)
        self._follow(set(self._policy.friends))
        self._warner.look(self._policy.friends.values(), self._policy.judge.names)

    @property
    def revoked(self) -> frozenset[str]:
        return self._bulletins.revoked

    @property
    def is_current(self) -> bool:
        """Whether we hold all that our friends have published, up to a moment ago."""
        if not self._followed:
            return True
        is_polled = self._in_reach and self._now() - self._polled < _CURRENT
        return bool(is_polled and not self._behind)

    def review(self) -> Policy:
        """The policy, ready for rulings."""
        policy = self._policy
        if policy.review(self._host.time()):
            if self._followed != policy.friends.keys():
                self._follow(set(policy.friends))
            self._warner.look(policy.friends.values(), policy.judge.names)
        return policy

    async def ready(self) -> Policy:
        """As `review`. But the first question after a start or a new pin waits for the news."""
        return await self.refresh() if self._is_new else self.review()

    async def refresh(self) -> Policy:
        """As `review`, after waiting a little for the news of this moment and what it names."""
        if self.review().friends and self._in_reach is not False:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE):
                    await asyncio.wait([self._tasks.spawn(self._poll())])
                    if self._in_reach:
                        await self._until_idle(_PATIENCE if self._is_new else POLL)
        self._is_new = False
        return self.review()

    def expect_new_friends(self) -> None:
        """The user has changed its pins or vouches."""
        self._is_new = True
        self._wake.set()

    async def _until_idle(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._idle.wait()

    def _follow(self, raters: set[str]) -> None:
        if not self._followed:
            self._in_reach = None
            self._wake.set()
        new = [rater for rater in self._policy.friends if rater not in self._followed]
        for rater in self._followed - raters:
            self._due.pop(rater, None)
            self._announced.pop(rater, None)
            self._failed.pop(rater, None)
        self._followed = raters
        self._behind = self._behind.intersection(raters).union(new)
        self._bulletins.keep_only(raters)
        self._want(new)

    async def _step(self) -> float:
        if not self.review().friends:
            self._in_reach = None
            return DAY
        if not self._in_reach or self._now() - self._polled >= POLL / 2:
            await self._poll()
        if self._in_reach:
            self._retry()
            self._sweep()
            self._save_time()
        return POLL

    async def _poll(self) -> None:
        asked_at = self._host.time()
        self._in_reach = await self._news.poll()
        if self._in_reach:
            self._polled = self._now()
            self._current_at = asked_at
        self._start_workers()

    def _retry(self) -> None:
        if not (self._failed or self._behind):
            self._retry_pause = _RETRY
        elif self._failed and self._now() - self._retried >= self._retry_pause:
            self._retried = self._now()
            self._retry_pause = min(2 * self._retry_pause, 60.0)
            self._want(list(self._failed))

    def _sweep(self) -> None:
        raters = list(self._policy.friends)
        if raters and self._now() - self._swept >= min(max(len(raters), _SWEEP[0]), _SWEEP[1]):
            self._swept = self._now()
            self._place_in_sweep += 1
            self._want([raters[self._place_in_sweep % len(raters)]])

    def _save_time(self) -> None:
        """By it the next run tells a flood from the bans of a long absence."""
        has_caught_up = self._behind <= self._failed.keys()
        if abs(self._current_at - self._saved_at) > _SAVE_EVERY and has_caught_up:
            self._saved_at = self._current_at
            with suppress(StoreError):
                self._notes.write("store", "followed_at", self._current_at)

    def _on_news(self, rater: str) -> None:
        """It goes before those of a sweep or a start."""
        if rater in self._followed:
            self._announced[rater] = None
            self._want([rater])

    def _want(self, raters: Iterable[str]) -> None:
        for rater in raters:
            since = self._failed.pop(rater, self._current_at)
            self._due[rater] = min(since, self._due.get(rater, since))
        self._start_workers()

    def _start_workers(self) -> None:
        """Reading waits for the first poll, so that no change falls between the two."""
        if self._in_reach is not None:
            for _ in range(min(len(self._due), _READS_AT_ONCE - self._workers)):
                self._workers += 1
                self._tasks.spawn(self._work())
        self._note_idleness()

    def _note_idleness(self) -> None:
        if self._due or self._reading:
            self._idle.clear()
        else:
            self._idle.set()

    async def _work(self) -> None:
        try:
            while friend := self._next():
                self._announced.pop(friend.rater, None)
                await self._read(friend, self._due.pop(friend.rater))
        finally:
            self._workers -= 1
            self._note_idleness()

    def _next(self) -> Friend | None:
        busy = Counter(self._reading.values())
        for rater in chain(self._announced, self._due):
            friend = self._policy.friends[rater]
            if rater not in self._reading and busy[friend.member.rater] < _READS_OF_ONE_MEMBER:
                return friend
        return None

    async def _read(self, friend: Friend, since: float) -> None:
        rater = friend.rater
        is_whole = False
        self._reading[rater] = friend.member.rater
        try:
            is_whole = await self._bulletins.read(rater, since)
            self.review()
        finally:
            del self._reading[rater]
            if is_whole:
                self._behind.discard(rater)
            elif rater in self._followed:
                self._behind.add(rater)
                self._failed[rater] = since
