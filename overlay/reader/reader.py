"""Reading keys: the verified union of what their managers hold.

A statement is fetched and verified once. After that a read only compares digests, in one request to
each manager for all keys together, and fetches what changed (RunTrust's Algorithm 3).
"""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from math import inf
from typing import NamedTuple

from overlay import limits
from overlay.dht.lookup import Found
from overlay.dht.service import Dht
from overlay.reader.transfer import transfer
from overlay.tasks import each, settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Reply
from protocols.batching import batches
from protocols.identity import ID_BYTES
from protocols.limits import CLOCK_AHEAD, MAX_INDEXED, STATEMENT_LIFETIME, K
from protocols.reasons import Refused
from protocols.records.keys import DIGEST_BYTES, NO_STATEMENTS, Key, Summary, digest_of, key_of
from protocols.records.packed import packed
from protocols.records.shelf import Shelf, most_recent
from protocols.records.statement import Statement, Verifier, tag_of
from protocols.wire.messages import ROOM, Op, pages

_MANAGERS_AGE = 60.0  # after which they are looked up anew, even if all still say they are
_PARALLEL_READS = 8
_MAX_REPAIRS = 64  # statements for one manager in one read; replication does the rest
_ENTRY_COST = 4  # an empty entry weighs as much as this many statements
_AHEAD = 2 * CLOCK_AHEAD  # a rater's clock may be ahead of the managers', and ours behind it


class Reading(NamedTuple):
    shelf: Shelf  # never altered, and the same object until the key changes
    complete: bool


class _Entry:
    def __init__(self, key: Key) -> None:
        self.key = key
        self.statements: dict[str, Statement] = {}
        self.by_tag: dict[bytes, Statement] = {}
        self.covered = {NO_STATEMENTS}  # digests of sets that have nothing new for us
        self.reading = Reading(Shelf(), False)
        self.managers: list[Contact] = []
        self.located = self.checked = -inf
        self.in_date = -inf, inf  # the times between which its reading holds
        self.read_at = -inf  # by the wall clock; what had expired then may not have now
        self.weight = 0
        self.changed = False
        self.lock = asyncio.Lock()

    def add(self, statement: Statement) -> None:
        slot = self.key.slot(statement)
        held = self.statements.get(slot)
        if held is None:
            if self.key.kind == "subject" and len(self.statements) >= self.key.capacity:
                return
        elif held.precedence >= statement.precedence:
            return
        else:
            del self.by_tag[tag_of(held.raw)]
        self.statements[slot] = self.by_tag[tag_of(statement.raw)] = statement
        self.changed = True

    def holds_at(self, now: float) -> bool:
        start, end = self.in_date
        return max(start, self.read_at) <= now < end

    def weed(self, now: float) -> None:
        """Drop what is out of date. Our clock may be the cause, so it must be fetched again."""
        if self.holds_at(now) and not self.changed:
            return
        kept = {
            slot: statement
            for slot, statement in self.statements.items()
            if statement.signed_at - _AHEAD <= now < statement.expires
        }
        if len(kept) < len(self.statements):
            self._keep(kept)
            self.covered = {NO_STATEMENTS}
            self.changed = True

    def publish(self, now: float, complete: bool) -> None:
        shelf = self.reading.shelf
        self.weed(now)
        if self.changed:
            held = {slot: statement.history for slot, statement in self.statements.items()}
            shelf = most_recent(held, MAX_INDEXED) if self.key.kind == "rater" else Shelf(held)
            if len(shelf) < len(self.statements):
                self._keep({slot: self.statements[slot] for slot in shelf})
            signed = [statement.signed_at for statement in self.statements.values()]
            oldest = min(signed, default=inf)
            self.in_date = max(signed, default=-inf) - _AHEAD, oldest + STATEMENT_LIFETIME
            self.covered.add(digest_of(sorted(self.by_tag)))
            self.changed = False
        self.read_at = now
        self.reading = Reading(shelf, complete)

    def _keep(self, statements: dict[str, Statement]) -> None:
        self.statements = statements
        self.by_tag = {tag_of(statement.raw): statement for statement in statements.values()}


class _Reach:
    """Shared by the keys of one read."""

    lost = False


class Reader:
    def __init__(self, dht: Dht, verifier: Verifier) -> None:
        self.on_taken: Callable[[Statement], None] = lambda statement: None
        self._dht, self._verifier = dht, verifier
        self._loop = asyncio.get_running_loop()
        self._entries: OrderedDict[bytes, _Entry] = OrderedDict()
        self._weight = 0
        self._turn = dht.host.random.getrandbits(16)

    async def read(self, keys: Sequence[Key], max_age: float = 0.0) -> list[Reading]:
        """What the managers held when this was called, or at most `max_age` seconds before."""
        now = self._loop.time()
        since = now - max_age if max_age else inf
        doubted = max(since, now - limits.SIDE_READ_AGE)  # for an incomplete reading
        entries = [self._entry(key) for key in keys]
        time = self._dht.host.time()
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
        return min(max(limits.SIDE_READ_TRIPS * self._dht.rpc.round_trip, least), most)

    def _entry(self, key: Key) -> _Entry:
        entry = self._entries.get(key.id)
        if entry is None:
            entry = self._entries[key.id] = _Entry(key)
            self._weigh(entry)
        else:
            self._entries.move_to_end(key.id)
        return entry

    def _weigh(self, entry: _Entry) -> None:
        if self._entries.get(entry.key.id) is entry:
            weight = len(entry.statements) + _ENTRY_COST
            self._weight, entry.weight = self._weight + weight - entry.weight, weight
        while self._weight > limits.MAX_CACHED_STATEMENTS:
            self._weight -= self._entries.popitem(last=False)[1].weight

    async def _check(self, entries: list[_Entry], now: float) -> set[_Entry]:
        """The entries to which their managers, promptly, have nothing to add.

        It asks enough of them to meet every majority that can have committed a report: 4 of 8.
        """
        asks: dict[bytes, tuple[Contact, list[_Entry]]] = {}
        unchanged, time = set[_Entry](), self._dht.host.time()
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

        def ask(manager: Contact, batch: Sequence[_Entry]) -> None:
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
            self._dht.rpc.request(manager, Op.CHECK, (ids,), done, done)

        for manager, theirs in asks.values():
            for batch in batches(theirs, ROOM // ID_BYTES):
                ask(manager, batch)
        await over
        unchanged = {entry for entry in unchanged if not entry.lock.locked()}
        for entry in unchanged:
            entry.checked = max(entry.checked, now)
        return unchanged

    async def _fetch(self, entry: _Entry, since: float, reach: _Reach) -> None:
        async with entry.lock:
            if entry.checked > since and entry.holds_at(self._dht.host.time()):
                return  # a read that began after ours has just finished
            started, complete = self._loop.time(), False
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(limits.READ_TIMEOUT):
                        found = await self._locate(entry.key, reach)
                        entry.weed(self._dht.host.time())
                        entry.managers = found.managers
                        complete = await self._merge(entry, found)
                entry.located, entry.checked = started if complete else -inf, started
            finally:
                entry.publish(self._dht.host.time(), complete)
                self._weigh(entry)

    async def _locate(self, key: Key, reach: _Reach) -> Found:
        """Once nobody has answered, the other keys of the same read do not wait in turn."""
        dht = self._dht
        if reach.lost and not dht.has_managers:
            return Found([], [], 0, False)
        found = await dht.locate(key.id, key.barred, True)
        reach.lost = not found.managers
        return found

    async def _merge(self, entry: _Entry, found: Found) -> bool:
        """Fetch each distinct set once, the best attested first. True if nothing seems missing."""
        dht, key = self._dht, entry.key
        groups: dict[Summary, list[Contact]] = {}
        for manager, summary in zip(found.managers, found.summaries, strict=True):
            groups.setdefault(summary, []).append(manager)
        if not found.managers and not dht.config.client:
            with suppress(Refused):  # cut off: all we have is our own copy
                groups[dht.summarise(key.id)] = [dht.me]

        def take(statement: Statement) -> None:
            if key_of(dht.config.network, key.kind, statement) != key:
                raise Refused("wrong_key")
            self.on_taken(statement)
            if self._weight >= limits.MAX_UNPACKED:
                statement = statement._replace(history=packed(statement.history))
            entry.add(statement)
            self._weigh(entry)

        covered, listed, failed = {NO_STATEMENTS}, dict[Summary, list[bytes]](), 0
        for summary, holders in sorted(groups.items(), key=lambda group: -len(group[1])):
            whole = summary.digest in entry.covered
            moved = skipped = 0
            for holder in () if whole else self._rotated(holders):
                tags, whole, skipped = await transfer(
                    dht, self._verifier, holder, key.id, summary, entry.by_tag, take, _AHEAD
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
        if entry.changed and not found.silent:  # a stand-in for a silent manager needs no copy
            self._repair(entry, groups, listed)
        if dht.clock.doubted:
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
        entry: _Entry,
        groups: dict[Summary, list[Contact]],
        listed: dict[Summary, list[bytes]],
    ) -> None:
        for summary, holders in groups.items() if len(groups) > 1 else ():
            if summary in listed or summary.digest == NO_STATEMENTS:
                lacking = sorted(entry.by_tag.keys() - listed.get(summary, ()))[:_MAX_REPAIRS]
                for page in pages(entry.by_tag[tag].raw for tag in lacking):
                    for holder in holders:
                        fields = entry.key.kind == "rater", page
                        self._dht.rpc.request(holder, Op.STORE, fields, lambda reply: None)
