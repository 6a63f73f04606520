"""Reads keys, and gives the verified union of what their managers hold.

A statement is fetched and verified once. After that a read only compares digests, and fetches what
changed (RunTrust's Algorithm 3).
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from math import inf

from attrs import define
from cachetools import FIFOCache, LRUCache

from overlay import limits
from overlay.dht.lookup import Found
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.reader.checks import Checks
from overlay.reader.entry import AHEAD, CacheEntry, Reading
from overlay.reader.merging import Merge, rotated
from overlay.reader.transfer import Transfer
from overlay.tasks import Watchers, each
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.history_set import Kind
from protocols.records.keys import Key, key_of, make_key
from protocols.records.packed import packed
from protocols.records.statement import Record, Statement

_AT_ONCE = 128  # keys of one read
_FAR_AT_ONCE = 24  # and those whose lookups must make new links
_LIVELY = 30.0  # seconds after a change in which a key is expected to have changed again
_ENTRY_COST = 4  # an empty entry weighs as much as this many statements
_PAGE_COST = 8  # and a page of a bulletin
_WEIGHED_EVERY = 32  # statements, while an entry grows
_KNOWN_RATERS = 16_384


class _Read:
    """A _Read holds what the keys of one read share."""

    def __init__(self, since: float) -> None:
        self.since = since  # what another read checked after this is fresh enough
        self.is_lost = False  # nobody has answered
        self.places = asyncio.Semaphore(_AT_ONCE)
        self.far_places = asyncio.Semaphore(_FAR_AT_ONCE)


@define(slots=False)
class Reader:
    _env: Environment
    _dht: Dht
    _stored: Callable[[bytes], Iterable[Record]]  # by key, the verified records on our disk

    def __attrs_post_init__(self) -> None:
        self.record_watchers = Watchers[Record]()  # told of each that it fetches
        self.raters = FIFOCache[str, None](_KNOWN_RATERS)  # of what it has fetched
        self._rpc = self._dht.rpc
        self._known_peers = self._dht.known_peers
        self._loop = asyncio.get_running_loop()
        self._entries = LRUCache[bytes, CacheEntry](limits.MAX_CACHED_STATEMENTS, _size_of)
        self._checks = Checks(self._rpc, self._dht.table)
        self._turn = self._env.host.random.getrandbits(16)

    async def read_names(
        self, kind: Kind, names: Sequence[str], context: str, max_age: float = 0.0
    ) -> list[Reading]:
        keys = [make_key(self._env.network, kind, name, context) for name in names]
        return await self.read(keys, max_age)

    async def read(self, keys: Sequence[Key], max_age: float = 0.0) -> list[Reading]:
        """Returns what the managers held at the call, or at most `max_age` seconds before it."""
        now = self._loop.time()
        since = now - max_age if max_age else inf
        doubted = max(since, now - limits.SIDE_READ_AGE)  # for an incomplete reading
        entries = [self._entry(key) for key in keys]
        time = self._env.host.time()
        stale = [
            entry
            for entry in dict.fromkeys(entries)
            if entry.checked <= (since if entry.reading.complete else doubted)
            or not entry.holds_at(time)
        ]
        if stale:
            self._turn += 3
            checks = {entry: self._check(entry, time) for entry in stale}
            read = _Read(min(doubted, now))

            async def refresh(entry: CacheEntry) -> None:
                check = checks[entry]
                if check and await check and not entry.lock.locked():
                    entry.checked = max(entry.checked, now)
                else:
                    await self._fetch_in_turn(entry, read, is_alone=len(stale) == 1)

            await each(stale, refresh, len(stale))
        return [entry.reading for entry in entries]

    @property
    def is_cut_off(self) -> bool:
        """The rest of a split network may know more than a complete reading shows."""
        return self._known_peers.is_cut_off

    @property
    def side_read_age(self) -> float:
        """The slower the network, the longer a reading is worth keeping."""
        least, most = limits.SIDE_READ_AGE, limits.MAX_SIDE_READ_AGE
        return min(max(limits.SIDE_READ_TRIPS * self._rpc.round_trips.usual.mean, least), most)

    def _entry(self, key: Key) -> CacheEntry:
        entry = self._entries.get(key.id)
        if entry is None:
            entry = CacheEntry(key)
            for record in self._stored(key.id):
                entry.add(record)
            self._entries[key.id] = entry
        return entry

    def _weigh(self, entry: CacheEntry) -> None:
        """Sets the entry again, since only then does the cache measure it."""
        if self._entries.get(entry.key.id) is entry:
            self._entries[entry.key.id] = entry

    def _check(self, entry: CacheEntry, time: float) -> "asyncio.Future[bool] | None":
        """Asks whether the key is unchanged, where that is likely and needs no lookup."""
        lively = self._loop.time() - entry.news_at < _LIVELY
        settled = entry.reading.complete and not (lively or entry.lock.locked())
        managers = self._dht.cached_managers(entry.key)
        is_small = self._known_peers.is_small
        if managers and is_small:
            managers = self._known_peers.live_managers(entry.key)
        if not (settled and managers and entry.holds_at(time)):
            return None
        in_turn = rotated(managers, self._turn)
        return self._checks.ask(entry.key.id, entry.covered, in_turn, everyone=is_small)

    async def _fetch_in_turn(self, entry: CacheEntry, read: _Read, is_alone: bool) -> None:
        key = entry.key
        near = is_alone or self._dht.hints(key) or self._dht.table.is_near(key)
        async with read.places if near else read.far_places, entry.lock:
            # A read that began after ours may just have finished.
            if entry.checked <= read.since or not entry.holds_at(self._env.host.time()):
                await self._rpc.window.wait_for_room()
                await self._fetch(entry, read)

    async def _fetch(self, entry: CacheEntry, read: _Read) -> None:
        started = self._loop.time()
        was_complete = entry.reading.complete
        complete = False
        try:
            complete = await self._catch_up(entry, read)
            entry.checked = started
        finally:
            if was_complete:
                entry.news_at = started if entry.changed else -inf
            entry.publish(self._env.host.time(), complete)
            self._weigh(entry)

    async def _catch_up(self, entry: CacheEntry, read: _Read) -> bool:
        """Returns True if nothing seems missing, even though a few managers used up the time."""
        merge = None
        with suppress(TimeoutError):
            async with self._rpc.clock.timeout(limits.READ_TIMEOUT):
                found = await self._locate(entry, read)
                entry.drop_outdated(self._env.host.time())
                merge = self._merge(entry, found)
                await merge.run()
        if merge is None or self._known_peers.clock.doubted:  # we may have refused what is in date
            return False
        entry.covered = merge.covered
        abandoned = found.out_of_reach or (found.silent >= K and not entry.statements)
        return 2 * merge.unread < len(found.managers) and not abandoned

    async def _locate(self, entry: CacheEntry, read: _Read) -> Found:
        """Once nobody has answered, the other keys of the same read do not wait in turn."""
        if read.is_lost and not self._known_peers.has_managers:
            return Found([], [], 0, False)
        found = await self._dht.find(entry.key, entry.held)
        read.is_lost = not found.managers
        return found

    def _merge(self, entry: CacheEntry, found: Found) -> Merge:
        if not found.managers:  # we are cut off, and have only our own copy
            found = self._dht.own_copy(entry.key.id) or found
        take = partial(self._take, entry)
        transfer = Transfer(self._env, self._rpc, entry.key.id, entry.by_tag, take, ahead=AHEAD)
        return Merge(entry=entry, found=found, transfer=transfer, rpc=self._rpc, turn=self._turn)

    def _take(self, entry: CacheEntry, record: Record) -> None:
        if key_of(self._env.network, entry.key.kind, record) != entry.key:
            raise Refused(Reason.WRONG_KEY)
        self.record_watchers.notify(record)
        self.raters[record.rater] = None
        if self._entries.currsize >= limits.MAX_UNPACKED and isinstance(record, Statement):
            record = record._replace(history=packed(record.history))
        entry.add(record)
        if len(entry.statements) % _WEIGHED_EVERY == 0:
            self._weigh(entry)


def _size_of(entry: CacheEntry) -> int:
    """Caps the size, since hostile managers can make one entry outgrow the whole cache."""
    each_costs = _PAGE_COST if entry.key.holds_pages else 1
    return min(each_costs * len(entry.statements) + _ENTRY_COST, limits.MAX_CACHED_STATEMENTS)
