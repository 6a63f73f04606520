"""Reading keys: the verified union of what their managers hold.

A statement is fetched and verified once. After that a read only compares digests, in one request to
each manager for all keys together, and fetches what changed (RunTrust's Algorithm 3).
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from math import inf

from attrs import define
from cachetools import FIFOCache, LRUCache

from overlay import limits
from overlay.dht.company import Company
from overlay.dht.lookup import Found
from overlay.dht.service import Dht
from overlay.host import Host
from overlay.reader.entry import AHEAD, Entry, Reading
from overlay.reader.transfer import Transfers
from overlay.tasks import each, settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Reply, Rpc
from protocols.batching import batches
from protocols.identity import ID_BYTES
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import DIGEST_BYTES, NO_STATEMENTS, Key, Summary, key_of, make_key
from protocols.records.packed import packed
from protocols.records.shelf import Kind
from protocols.records.statement import Record, Statement
from protocols.wire.messages import ROOM, Op, pages

_MANAGERS_AGE = 60.0  # after which they are looked up anew, even if all still say they are
_PARALLEL_READS = 8
_MAX_REPAIRS = 64  # statements for one manager in one read; replication does the rest
_ENTRY_COST = 4  # an empty entry weighs as much as this many statements
_PAGE_COST = 8  # and a page of a bulletin
_KNOWN_RATERS = 16_384


class _Reach:
    """Shared by the keys of one read."""

    lost = False


@define(slots=False)
class Reader:
    _network: str
    _transfers: Transfers
    _dht: Dht
    _rpc: Rpc
    _company: Company
    _host: Host
    _has_no_copy: bool  # it is a client by its settings

    def __attrs_post_init__(self) -> None:
        self.on_taken: Callable[[Record], None] = lambda record: None
        self.kept: Callable[[bytes], Iterable[Record]] = lambda key: ()  # verified, on our disk
        self.raters = FIFOCache[str, None](_KNOWN_RATERS)  # of what it has fetched
        self._loop = asyncio.get_running_loop()
        self._entries = LRUCache[bytes, Entry](limits.MAX_CACHED_STATEMENTS, _size_of)
        self._turn = self._host.random.getrandbits(16)

    async def read_names(
        self, kind: Kind, names: Sequence[str], context: str, max_age: float = 0.0
    ) -> list[Reading]:
        return await self.read([make_key(self._network, kind, n, context) for n in names], max_age)

    async def read(self, keys: Sequence[Key], max_age: float = 0.0) -> list[Reading]:
        """What the managers held when this was called, or at most `max_age` seconds before."""
        now = self._loop.time()
        since = now - max_age if max_age else inf
        doubted = max(since, now - limits.SIDE_READ_AGE)  # for an incomplete reading
        entries = [self._entry(key) for key in keys]
        time = self._host.time()
        stale = [
            entry
            for entry in dict.fromkeys(entries)
            if entry.checked <= (since if entry.reading.complete else doubted)
            or not entry.holds_at(time)
        ]
        if stale:
            self._turn += 3
            unchanged = await self._check(stale, now)
            rest = [entry for entry in stale if entry not in unchanged]
            fetch = partial(self._fetch, since=min(doubted, now), reach=_Reach())
            await each(rest, fetch, _PARALLEL_READS)
        return [entry.reading for entry in entries]

    @property
    def side_read_age(self) -> float:
        """The slower the network, the longer a reading is worth keeping."""
        least, most = limits.SIDE_READ_AGE, limits.MAX_SIDE_READ_AGE
        return min(max(limits.SIDE_READ_TRIPS * self._rpc.round_trip, least), most)

    def _entry(self, key: Key) -> Entry:
        entry = self._entries.get(key.id)
        if entry is None:
            entry = Entry(key)
            for record in self.kept(key.id):
                entry.add(record)
            self._entries[key.id] = entry
        return entry

    def _weigh(self, entry: Entry) -> None:
        """The cache measures an entry when it is set."""
        if self._entries.get(entry.key.id) is entry:
            self._entries[entry.key.id] = entry

    async def _check(self, entries: list[Entry], now: float) -> set[Entry]:
        """The entries to which their managers, promptly, have nothing to add.

        It asks enough of them to meet every majority that can have committed a report: 4 of 8.
        """
        asks: dict[bytes, tuple[Contact, list[Entry]]] = {}
        unchanged: set[Entry] = set()
        time = self._host.time()
        for entry in entries:
            known = entry.reading.complete and now - entry.located < _MANAGERS_AGE
            if known and entry.holds_at(time) and not entry.lock.locked():
                unchanged.add(entry)
                for manager in self._rotated(entry.managers)[: (len(entry.managers) + 1) // 2]:
                    asks.setdefault(manager.wire, (manager, []))[1].append(entry)
        if not any(manager is not self._dht.me for manager, _ in asks.values()):
            return set()  # our own copy does not show that the network is still there
        over: asyncio.Future[None] = self._loop.create_future()
        waiting: set[int] = set()

        def ask(manager: Contact, batch: Sequence[Entry]) -> None:
            def done(reply: Reply | None = None) -> None:
                if id(batch) not in waiting:
                    return
                digests = reply[0] if isinstance(reply, list) else b""
                for place, entry in enumerate(batch):
                    at = place * DIGEST_BYTES
                    if digests[at : at + DIGEST_BYTES] not in entry.covered:
                        unchanged.discard(entry)
                waiting.remove(id(batch))
                if not waiting:
                    settle(over)

            waiting.add(id(batch))
            ids = b"".join([entry.key.id for entry in batch])
            self._rpc.request(manager, Op.CHECK, (ids,), done, done)

        for manager, theirs in asks.values():
            for batch in batches(theirs, ROOM // ID_BYTES):
                ask(manager, batch)
        await over
        unchanged = {entry for entry in unchanged if not entry.lock.locked()}
        for entry in unchanged:
            entry.checked = max(entry.checked, now)
        return unchanged

    async def _fetch(self, entry: Entry, since: float, reach: _Reach) -> None:
        async with entry.lock:
            if entry.checked > since and entry.holds_at(self._host.time()):
                return  # a read that began after ours has just finished
            started = self._loop.time()
            complete = False
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(limits.READ_TIMEOUT):
                        found = await self._locate(entry.key, reach)
                        entry.weed(self._host.time())
                        entry.managers = found.managers
                        complete = await self._merge(entry, found)
                entry.located = started if complete else -inf
                entry.checked = started
            finally:
                entry.publish(self._host.time(), complete)
                self._weigh(entry)

    async def _locate(self, key: Key, reach: _Reach) -> Found:
        """Once nobody has answered, the other keys of the same read do not wait in turn."""
        if reach.lost and not self._company.has_managers:
            return Found([], [], 0, False)
        found = await self._dht.locate(key.id, key.barred, True)
        reach.lost = not found.managers
        return found

    async def _merge(self, entry: Entry, found: Found) -> bool:
        """Fetch each distinct set once, the best attested first. True if nothing seems missing."""
        key = entry.key
        groups: dict[Summary, list[Contact]] = {}
        for manager, summary in zip(found.managers, found.summaries, strict=True):
            groups.setdefault(summary, []).append(manager)
        if not found.managers and not self._has_no_copy:
            with suppress(Refused):  # cut off: all we have is our own copy
                groups[self._dht.summarise(key.id)] = [self._dht.me]

        def take(statement: Record) -> None:
            if key_of(self._network, key.kind, statement) != key:
                raise Refused(Reason.WRONG_KEY)
            self.on_taken(statement)
            self.raters[statement.rater] = None
            if self._entries.currsize >= limits.MAX_UNPACKED and isinstance(statement, Statement):
                statement = statement._replace(history=packed(statement.history))
            entry.add(statement)
            self._weigh(entry)

        covered = {NO_STATEMENTS}
        listed: dict[Summary, list[bytes]] = {}
        failed = 0
        for summary, holders in sorted(groups.items(), key=lambda group: -len(group[1])):
            whole = summary.digest in entry.covered
            moved = skipped = 0
            for holder in () if whole else self._rotated(holders):
                tags, whole, skipped = await self._transfers.fetch(
                    holder, key.id, summary, entry.by_tag, take, AHEAD
                )
                if whole:
                    listed[summary] = tags
                    break
                if len(tags) >= summary.statements > 0 and entry.by_tag.keys() >= set(tags):
                    moved += 1  # it took a write while we read it
            if not whole:
                failed += len(holders) - moved
            elif not skipped:  # else it has news for us as soon as our clock says so
                covered.add(summary.digest)
        # A stand-in for a silent manager needs no copy, and a released one takes no pages.
        if entry.changed and not (found.silent or key.holds_pages):
            self._repair(entry, groups, listed)
        if self._company.clock.doubted:
            return False  # we may have refused what is in date
        entry.covered = covered
        abandoned = found.out_of_reach or (found.silent >= K and not entry.statements)
        return 2 * failed < len(found.managers) and not abandoned

    def _rotated(self, holders: list[Contact]) -> list[Contact]:
        """Spread the load, and let no one manager be everybody's first choice."""
        first = self._turn % len(holders)
        return holders[first:] + holders[:first]

    def _repair(
        self,
        entry: Entry,
        groups: dict[Summary, list[Contact]],
        listed: dict[Summary, list[bytes]],
    ) -> None:
        for summary, holders in groups.items() if len(groups) > 1 else ():
            if summary in listed or summary.digest == NO_STATEMENTS:
                lacking = sorted(entry.by_tag.keys() - listed.get(summary, ()))[:_MAX_REPAIRS]
                for page in pages(entry.by_tag[tag].raw for tag in lacking):
                    for holder in holders:
                        fields = entry.key.kind == "rater", page
                        self._rpc.request(holder, Op.STORE, fields, lambda reply: None)


def _size_of(entry: Entry) -> int:
    """While hostile managers are read, one entry may outgrow the whole cache."""
    each_costs = _PAGE_COST if entry.key.holds_pages else 1
    return min(each_costs * len(entry.statements) + _ENTRY_COST, limits.MAX_CACHED_STATEMENTS)
