"""Keeping every key on its K closest nodes.

Invariants:
- Only digests are pushed. A node whose digest differs fetches what it lacks, and offers the key
  back if it has more.
- An offer is repeated until the receiver needs nothing, so a lost packet loses nothing.
- A key is offered to each new manager when the neighbourhood changes, to all its managers soon
  after it changes, and to all of them hourly.
- A node that becomes a client offers every key to all its managers, and takes no offer.
- Nothing here deletes a statement, or extends its life.
"""

import asyncio
from collections.abc import Sequence
from itertools import islice
from struct import Struct

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.dht.company import Company
from overlay.dht.routing import Table
from overlay.dht.service import Dht
from overlay.manager.handlers import Manager
from overlay.reader.transfer import Transfers
from overlay.store.holdings import Candidate, Holdings, Outcome
from overlay.tasks import Tasks, delayed, in_turns, settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Respond, Rpc
from overlay.transport.window import Turn
from protocols.identity import ID_BYTES
from protocols.limits import HOUR, K
from protocols.reasons import Reason, Refused
from protocols.records.keys import DIGEST_BYTES, NO_STATEMENTS, Key, Summary, key_of
from protocols.records.statement import Record
from protocols.wire.messages import ROOM, Op, split

OFFER = Struct(f">{ID_BYTES}s{DIGEST_BYTES}sH")  # key, digest, statements

_SETTLING = 0.2  # nodes join and leave in groups
_AFTER_WRITES = 5.0  # by then the rater has reached the other managers itself
_BUSY = 250  # amid more changes of keys than that, digests are out of date at once
_MAX_DEFERRALS = 12
_FAR = 2 * K  # past this rank our table no longer shows who a key's managers are
_PULLS = 96
_PULLS_PER_PEER = 24
_GIVE_UP = 120.0  # seconds without progress


@define(slots=False)
class Replication:
    _manager: Manager
    _holdings: Holdings
    _transfers: Transfers
    _network: str
    _dht: Dht
    _rpc: Rpc
    _table: Table
    _company: Company
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._swept: dict[int, Contact] = {}  # the contacts at the last sweep
        self._neighbours: set[tuple[bytes, bytes]] = set()
        self._swept_as_client = False
        self._next_full = self._loop.time() + HOUR
        self._changed: dict[bytes, Key] = {}
        self._written = 0  # since the last look
        self._deferrals = 0
        self._owed: dict[tuple[bytes, Op], dict[bytes, None]] = {}  # keys yet to be offered
        self._pulls: dict[bytes, bytes] = {}  # key → from whom
        self._settled = FIFOCache[bytes, None](16_384)  # differences that no fetch mends
        self._shunned: dict[bytes, float] = {}
        self.on_company = self._tasks.repeat(self._sweep, HOUR).set
        self._offer_soon = delayed(self._tasks.repeat(self._offer_changes, HOUR).set, _AFTER_WRITES)

    def forget_differences(self) -> None:
        """What a wrong clock made us pass over is worth fetching now."""
        self._settled.clear()

    def on_write(self, key: Key) -> None:
        self._changed[key.id] = key
        self._written += 1
        self._offer_soon()

    async def _offer_changes(self) -> float:
        is_busy = self._written >= _BUSY
        self._written = 0
        self._deferrals = (self._deferrals + 1) % _MAX_DEFERRALS if is_busy else 0
        if self._deferrals:
            self._offer_soon()
            return HOUR
        changed = self._changed
        self._changed = {}
        async for key in in_turns(changed.values(), 128):
            await self._offer(key, self._table.members, {})
        return HOUR

    async def _sweep(self) -> float:
        await asyncio.sleep(_SETTLING)
        started = self._loop.time()
        neighbours = {(c.wire, c.boot) for c in self._table.neighbours()}
        hourly = started >= self._next_full
        members = self._table.members
        if self._swept_as_client != self._company.is_client:
            self._swept_as_client = self._company.is_client
            self._swept = {}
            self._neighbours = set()
        if hourly or neighbours != self._neighbours:
            for keys in self._holdings.key_pages():
                for key in keys:
                    due = hourly and self._table.rank(key.id) < _FAR
                    await self._offer(key, members, {} if due else self._swept)
                await asyncio.sleep(0)
            self._swept = members
            self._neighbours = neighbours
        if hourly:
            self._next_full = started + HOUR
            self._settled.clear()  # a quota or a clock may have changed since
        await asyncio.sleep(min(self._loop.time() - started, 20.0))  # at most half the time
        return self._next_full - self._loop.time()

    async def _offer(self, key: Key, now: dict[int, Contact], before: dict[int, Contact]) -> None:
        """To those of its managers among `now` that were none among `before`."""
        me = self._table.me
        serving = not self._company.is_client
        managers = self._table.managers(key, now, serving)
        earlier = self._table.managers(key, before, serving) if before else []
        if not managers and not serving:  # the only server is the key's own subject
            managers = list(now.values())
        if self._table.rank(key.id) >= _FAR:
            if before and me not in earlier:
                return  # handed over long ago
            managers = (await self._dht.locate(key.id, key.barred)).managers
        informed = {(c.id, c.boot) for c in earlier}
        op = Op.OFFER_PAGES if key.holds_pages else Op.OFFER
        for contact in managers:
            if contact.id != me.id and (contact.id, contact.boot) not in informed:
                if (contact.wire, op) not in self._owed:
                    self._owed[contact.wire, op] = {}
                    self._tasks.spawn(self._deliver(contact, op))
                self._owed[contact.wire, op][key.id] = None

    async def _deliver(self, contact: Contact, op: Op) -> None:
        owed = self._owed[contact.wire, op]
        progress = self._loop.time()
        try:
            while owed and self._loop.time() - progress < _GIVE_UP:
                keys = list(islice(owed, ROOM // OFFER.size))
                for key in keys:
                    del owed[key]
                try:
                    listings = [self._manager.listing(key) for key in keys]
                    offers = [
                        OFFER.pack(key, listing.digest, len(listing.tags))
                        for key, listing in zip(keys, listings, strict=True)
                    ]
                    (pending,) = await self._rpc.call(contact, op, b"".join(offers))
                except Refused as refusal:
                    if refusal.reason is Reason.UNKNOWN_OPERATION:
                        return  # its release keeps no bulletins
                    if refusal.reason is Reason.CLIENT:
                        return
                    if self._table.strikes.get(contact.wire, (0,))[0] >= limits.STRIKES:
                        return  # its return will be a change of the neighbourhood
                    pending = bytes(range(len(keys)))
                again = [key for place, key in enumerate(keys) if place in pending]
                owed.update(dict.fromkeys(again))
                if len(again) < len(keys):
                    progress = self._loop.time()
                if again:
                    await asyncio.sleep(min(0.05 + (self._loop.time() - progress) / 2, 5.0))
        finally:
            del self._owed[contact.wire, op]

    def on_offer(self, asker: Contact, respond: Respond, blob: bytes) -> Sequence[object]:
        self._manager.check_serving()
        if self._shunned.get(asker.id, 0.0) > self._loop.time():
            raise Refused(Reason.SHUNNED)
        pending = []
        busy = list(self._pulls.values()).count(asker.id)
        for place, offer in enumerate(split(blob, OFFER.size)):
            key, digest, count = OFFER.unpack(offer)
            if self._table.rank(key) >= limits.MAX_RANK or digest == NO_STATEMENTS:
                continue
            mine = self._manager.listing(key).digest
            if mine == digest or key + digest + mine in self._settled:
                continue
            pending.append(place)
            if key not in self._pulls and len(self._pulls) < _PULLS and busy < _PULLS_PER_PEER:
                self._pulls[key] = asker.id
                busy += 1
                self._tasks.spawn(self._pull(asker, key, Summary(digest, count)))
        return (bytes(pending),)

    async def _pull(self, source: Contact, key_id: bytes, summary: Summary) -> None:
        manager = self._manager
        stopwatch = self._rpc.stopwatch
        started = stopwatch.now()
        fellow = source.id in [c.id for c in self._table.closest(int.from_bytes(key_id), K + 1)]
        reasons: set[Reason | None] = set()

        def judged(outcomes: list[Outcome]) -> None:
            reasons.update(outcome.reason for outcome in outcomes)

        def take(statement: Record) -> None:
            for kind in ("subject", "rater"):
                if key_of(self._network, kind, statement).id == key_id:
                    item: Candidate | Outcome
                    try:
                        item = manager.candidate(kind, statement, fellow=fellow)
                    except Refused as refusal:
                        item = Outcome(refusal.reason)
                    return manager.submit([item], judged)
            raise Refused(Reason.WRONG_KEY)

        try:
            have = manager.listing(key_id).slots
            result = await self._transfers.fetch(
                source, key_id, summary, have, take, turn=Turn.BACKGROUND
            )
            committed = self._loop.create_future()
            manager.submit([], lambda _: settle(committed))
            await committed
            mine = manager.listing(key_id).digest
            took = stopwatch.now() - started
            if result.whole and Reason.STORE_FAILED not in reasons:
                if mine != summary.digest:
                    self._settled[key_id + summary.digest + mine] = None
                    if key := self._holdings.key(key_id):
                        self.on_write(key)
            elif not result.tags or took > limits.REQUEST_TIMEOUT:
                now = self._loop.time()
                self._shunned = {peer: end for peer, end in self._shunned.items() if end > now}
                self._shunned[source.id] = now + 2 * took + 1
        except Refused:
            return  # our store has failed, and the manager has logged it
        finally:
            del self._pulls[key_id]
