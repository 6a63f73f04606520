"""Keeps the policy's copy of our friends' bulletins current, in the background.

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
from protocols.bans.friends import Friend
from protocols.bans.policy import Policy
from protocols.errors import StoreError
from protocols.limits import DAY
from trustnode.node.bans.bulletins import Bulletins
from trustnode.node.bans.warnings import log_new_warnings

POLL = 1.0  # seconds between two questions for news
_CURRENT = 5.0  # without an answer for longer, our copy may be behind
_READS_AT_ONCE = 16
_READS_OF_ONE_BRANCH = 4  # so that its identities cannot hold up the others
_SWEEP = (4.0, 30.0)  # between two friends of the sweep: a second for each friend, within these
_RETRY = 3.0  # for a bulletin that could not be read; doubled while any is left, up to a minute
_PATIENCE = 5.0  # the longest that a caller waits
_SAVE_EVERY = 600.0


@define(slots=False, kw_only=True)
class Following:
    """Following starts reading at once, so the policy must already have what the store holds."""

    _policy: Policy
    _bulletins: Bulletins
    _news: News
    _notes: Notes
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._followed: set[str] = set()
        self._due: dict[str, float] = {}  # in order, each with the time when it was last current
        self._failed: dict[str, float] = {}
        self._announced: dict[str, None] = {}  # those of the due that go first
        self._reading: dict[str, str] = {}  # each with its branch
        self._behind: set[str] = set()  # not read in whole since this run began, or since a failure
        self._idle = asyncio.Event()
        self._is_new = True  # nobody has asked since the start, or the latest pin
        self._in_reach: bool | None = None  # as the last poll found
        self._polled = self._swept = self._retried = self._now()
        self._retry_pause = _RETRY
        self._place_in_sweep = 0
        self._followed_at = self._notes.single("followed_at", float, 0.0)
        self._saved_at = self._current_at = self._followed_at.get()
        self._next_poll = asyncio.Event()  # it is set when a poll that is yet to begin has ended
        self._news.subscribe(on_change=self._on_news, on_gap=self._on_gap)
        self._wake = self._tasks.repeat(self._step)
        self._follow(set(self._policy.friends))
        self._warned = log_new_warnings(self._policy, set())

    @property
    def revoked(self) -> frozenset[str]:
        return self._bulletins.revoked

    @property
    def is_current(self) -> bool:
        """Says whether we hold all that our friends have published, up to a moment ago."""
        if not self._followed:
            return True
        is_polled = self._in_reach and self._now() - self._polled < _CURRENT
        return bool(is_polled and not self._behind)

    def review(self) -> Policy:
        """Returns the policy, ready for rulings."""
        policy = self._policy
        if policy.review(self._host.time()):
            if self._followed != policy.friends.keys():
                self._follow(set(policy.friends))
            self._warned = log_new_warnings(policy, self._warned)
        return policy

    async def ready(self) -> Policy:
        """Does as `review`, but the first call after a start or a new pin waits for the news."""
        return await self.refresh() if self._is_new else self.review()

    async def refresh(self) -> Policy:
        """Does as `review`, after a short wait for the latest news and what it names."""
        if self.review().friends and self._in_reach is not False:
            self._wake.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE):
                    await self._next_poll.wait()
                    if self._in_reach:
                        async with asyncio.timeout(None if self._is_new else POLL):
                            await self._idle.wait()
        self._is_new = False
        return self.review()

    def expect_new_friends(self, is_awaited: bool) -> None:
        """Looks for new friends. If the user awaits them, the next ruling waits for their news."""
        self._is_new |= is_awaited
        self._wake.set()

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
        poll, self._next_poll = self._next_poll, asyncio.Event()
        asked_at = self._host.time()
        try:
            self._in_reach = await self._news.poll() if self.review().friends else None
        finally:
            poll.set()
        if self._in_reach:
            self._polled = self._now()
            self._current_at = asked_at
            self._retry()
            self._sweep()
            self._save_time()
        self._start_reads()
        return POLL if self._policy.friends else DAY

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
        """Stores when we were last current, so the next run can tell a flood from a backlog."""
        has_caught_up = self._behind <= self._failed.keys()
        if abs(self._current_at - self._saved_at) > _SAVE_EVERY and has_caught_up:
            self._saved_at = self._current_at
            with suppress(StoreError):
                self._followed_at.put(self._current_at)

    def _on_news(self, rater: str) -> None:
        """Reads an announced bulletin before those that a sweep or a start has made due."""
        if rater in self._followed:
            self._announced[rater] = None
            self._want([rater])

    def _on_gap(self) -> None:
        self._want(self._policy.friends)

    def _want(self, raters: Iterable[str]) -> None:
        for rater in raters:
            since = self._failed.pop(rater, self._current_at)
            self._due[rater] = min(since, self._due.get(rater, since))
        self._start_reads()

    def _start_reads(self) -> None:
        """Starts the due reads, but only after the first poll, so no change falls between them."""
        while self._in_reach is not None and len(self._reading) < _READS_AT_ONCE:
            if (friend := self._next()) is None:
                break
            self._announced.pop(friend.rater, None)
            self._reading[friend.rater] = friend.branch.rater
            self._tasks.spawn(self._read(friend.rater, self._due.pop(friend.rater)))
        if self._due or self._reading:
            self._idle.clear()
        else:
            self._idle.set()

    def _next(self) -> Friend | None:
        busy = Counter(self._reading.values())
        for rater in chain(self._announced, self._due):
            friend = self._policy.friends[rater]
            if rater not in self._reading and busy[friend.branch.rater] < _READS_OF_ONE_BRANCH:
                return friend
        return None

    async def _read(self, rater: str, since: float) -> None:
        is_whole = False
        try:
            is_whole = await self._bulletins.read(rater, since)
            if not self._due:  # else the next poll does, since a review goes through all friends
                self.review()
        finally:
            del self._reading[rater]
            if is_whole:
                self._behind.discard(rater)
            elif rater in self._followed:
                self._behind.add(rater)
                self._failed[rater] = since
            self._start_reads()
