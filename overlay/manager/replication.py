"""Keeps every key on its K closest nodes.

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
from itertools import islice

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.manager.handlers import Manager
from overlay.pacing import in_turns
from overlay.reader.transfer import Transfer
from overlay.store.replicas import StoreResult
from overlay.tasks import delayed, settle
from overlay.transport.contact import Contact
from overlay.transport.window import Priority
from protocols.limits import HOUR, K
from protocols.reasons import Reason, Refused
from protocols.records.keys import NO_STATEMENTS, Key, Summary, key_of
from protocols.records.statement import Record
from protocols.wire.messages import KEYS_PER_OFFER, OfferReply, OfferRequest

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
    _env: Environment
    _manager: Manager
    _dht: Dht

    def __attrs_post_init__(self) -> None:
        self._table = self._dht.table
        self._known_peers = self._dht.known_peers
        self._loop = asyncio.get_running_loop()
        self._swept: dict[int, Contact] = {}  # the contacts at the last sweep
        self._neighbours: set[tuple[bytes, bytes]] = set()
        self._swept_as_client = False
        self._next_full = self._loop.time() + HOUR
        self._changed: dict[bytes, Key] = {}
        self._written = 0  # since the last look
        self._deferrals = 0
        self._owed: dict[bytes, dict[bytes, None]] = {}  # by contact, the keys yet to be offered
        self._pulls: dict[bytes, bytes] = {}  # key → from whom
        self._settled = FIFOCache[bytes, None](16_384)  # differences that no fetch mends
        self._shunned: dict[bytes, float] = {}
        offering = self._env.tasks.repeat(self._offer_changes, HOUR)
        self._offer_soon = delayed(offering.set, _AFTER_WRITES)
        self._known_peers.watchers.append(self._env.tasks.repeat(self._sweep, HOUR).set)
        self._manager.watchers.append(self._on_write)
        self._dht.rpc.handle(OfferRequest, self._on_offer)

    def forget_differences(self) -> None:
        """What we passed over, for a wrong clock or a rater that was shut out, may count now."""
        self._settled.clear()

    def _on_write(self, key: Key) -> None:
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
        if self._swept_as_client != self._known_peers.is_client:
            self._swept_as_client = self._known_peers.is_client
            self._swept = {}
            self._neighbours = set()
        if hourly or neighbours != self._neighbours:
            async for keys in in_turns(self._manager.replicas.key_pages(), 1):
                for key in keys:
                    due = hourly and self._table.rank(key.id) < _FAR
                    await self._offer(key, members, {} if due else self._swept)
            self._swept = members
            self._neighbours = neighbours
        if hourly:
            self._next_full = started + HOUR
            self._settled.clear()  # a quota or a clock may have changed since
        await asyncio.sleep(min(self._loop.time() - started, 20.0))  # at most half the time
        return self._next_full - self._loop.time()

    async def _offer(self, key: Key, now: dict[int, Contact], before: dict[int, Contact]) -> None:
        """Offers the key to those of its managers among `now` that were none among `before`."""
        me = self._table.me
        serving = not self._known_peers.is_client
        managers = self._table.managers(key, now, serving)
        earlier = self._table.managers(key, before, serving) if before else []
        if not managers and not serving:  # the only server is the key's own subject
            managers = list(now.values())
        if self._table.rank(key.id) >= _FAR:
            if before and me not in earlier:
                return  # handed over long ago
            managers = (await self._dht.locate(key.id, key.barred)).managers
        informed = {(c.id, c.boot) for c in earlier}
        for contact in managers:
            if contact.id != me.id and (contact.id, contact.boot) not in informed:
                if contact.wire not in self._owed:
                    self._owed[contact.wire] = {}
                    self._env.tasks.spawn(self._deliver(contact))
                self._owed[contact.wire][key.id] = None

    async def _deliver(self, contact: Contact) -> None:
        owed = self._owed[contact.wire]
        progress = self._loop.time()
        try:
            while owed and self._loop.time() - progress < _GIVE_UP:
                keys = list(islice(owed, KEYS_PER_OFFER))
                for key in keys:
                    del owed[key]
                try:
                    offer = OfferRequest([(key, *self._manager.summary(key)) for key in keys])
                    pending = (await self._dht.rpc.call(contact, offer)).pending
                except Refused as refusal:
                    is_lost = self._table.strikes.get(contact.wire, (0,))[0] >= limits.STRIKES
                    if is_lost or refusal.reason is Reason.CLIENT:
                        return  # its return will be a change of the neighbourhood
                    pending = list(range(len(keys)))
                again = [key for place, key in enumerate(keys) if place in pending]
                owed.update(dict.fromkeys(again))
                if len(again) < len(keys):
                    progress = self._loop.time()
                if again:
                    await asyncio.sleep(min(0.05 + (self._loop.time() - progress) / 2, 5.0))
        finally:
            del self._owed[contact.wire]

    def _on_offer(self, asker: Contact, request: OfferRequest) -> OfferReply:
        self._manager.check_serving()
        if self._shunned.get(asker.id, 0.0) > self._loop.time():
            raise Refused(Reason.SHUNNED)
        pending = []
        busy = list(self._pulls.values()).count(asker.id)
        for place, (key, digest, count) in enumerate(request.keys):
            if self._table.rank(key) >= limits.MAX_RANK or digest == NO_STATEMENTS:
                continue
            mine = self._manager.listing(key).digest
            if mine == digest or key + digest + mine in self._settled:
                continue
            pending.append(place)
            if key not in self._pulls and len(self._pulls) < _PULLS and busy < _PULLS_PER_PEER:
                self._pulls[key] = asker.id
                busy += 1
                self._env.tasks.spawn(self._pull(asker, key, Summary(digest, count)))
        return OfferReply(pending)

    async def _pull(self, source: Contact, key_id: bytes, summary: Summary) -> None:
        manager, rpc = self._manager, self._dht.rpc
        started = rpc.clock.now()
        fellow = source.id in [c.id for c in self._table.closest(int.from_bytes(key_id), K + 1)]
        reasons: set[Reason | None] = set()

        def judged(outcomes: list[StoreResult]) -> None:
            reasons.update(outcome.reason for outcome in outcomes)

        def take(record: Record) -> None:
            for kind in ("subject", "rater"):
                if key_of(self._env.network, kind, record).id == key_id:
                    return manager.submit([manager.candidate(kind, record, fellow=fellow)], judged)
            raise Refused(Reason.WRONG_KEY)

        try:
            have = manager.listing(key_id).slots
            transfer = Transfer(self._env, rpc, key_id, have, take, priority=Priority.BACKGROUND)
            result = await transfer.fetch(source, summary)
            committed = self._loop.create_future()
            manager.submit([], lambda _: settle(committed))
            await committed
            mine = manager.listing(key_id).digest
            took = rpc.clock.now() - started
            if result.whole and Reason.STORE_FAILED not in reasons:
                if mine != summary.digest:
                    self._settled[key_id + summary.digest + mine] = None
                    if key := manager.replicas.key(key_id):
                        self._on_write(key)
            elif not result.tags or took > limits.REQUEST_TIMEOUT:
                now = self._loop.time()
                self._shunned = {peer: end for peer, end in self._shunned.items() if end > now}
                self._shunned[source.id] = now + 2 * took + 1
        except Refused:
            return  # our store has failed, and the manager has logged it
        finally:
            del self._pulls[key_id]
