"""A manager takes records in, shows what it holds, and deletes those whose time is up."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from math import inf

from attrs import define

from overlay import limits
from overlay.dht.known_peers import KnownPeers
from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.pacing import in_turns
from overlay.store.replicas import Candidate, Listing, ReplicaStore, StoreResult
from overlay.tasks import Watchers, delayed
from overlay.transport.contact import Contact
from overlay.transport.rpc import Respond, Rpc
from protocols.errors import StoreError
from protocols.limits import CLOCK_BEHIND, HOUR, K
from protocols.reasons import Reason, Refused
from protocols.records.history_set import Kind
from protocols.records.keys import NOT_A_MANAGER, Key, Summary, key_of
from protocols.records.statement import Record
from protocols.wire import messages
from protocols.wire.messages import FindValueReply, FindValueRequest, ReportReply
from protocols.wire.shares import slots_in_share

log = logging.getLogger("trustnode")

Judged = Callable[[list[StoreResult]], None]

_EXPIRY_TICK = 10.0
_SYNC_DELAY = 1.0  # the most that a power cut takes from a manager; its fellows then mend it


@define(slots=False)
class Manager:
    _env: Environment
    replicas: ReplicaStore
    _rpc: Rpc
    _known_peers: KnownPeers
    _membership: Membership

    def __attrs_post_init__(self) -> None:
        self.watchers = Watchers[Key]()  # told when what a key holds changes
        self.record_watchers = Watchers[Record]()  # told of each that it takes
        self._table = self._known_peers.table
        self._waiting: list[tuple[Sequence[Candidate | StoreResult], Judged]] = []
        self._trouble = ""
        self._expired_at = -inf  # by the wall clock, which also runs while the machine sleeps
        self._sync_soon = delayed(self._env.tasks.repeat(self._sync, HOUR).set, _SYNC_DELAY)
        self._known_peers.watchers.append(self._env.tasks.repeat(self._expire, _EXPIRY_TICK).set)
        self._rpc.handle(FindValueRequest, self.on_find_value)
        self._rpc.handle(messages.CheckRequest, self._on_check)
        self._rpc.handle(messages.TagsRequest, self._on_tags)
        self._rpc.handle(messages.GetRequest, self._on_get)
        self._rpc.handle_later(messages.ReportRequest, self.on_report)
        self._rpc.handle_later(messages.StoreRequest, self._on_store)

    def listing(self, key: bytes) -> Listing:
        try:
            return self.replicas.listing(key, self._env.host.time())
        except StoreError as error:
            raise self._store_failed(error) from None

    def summary(self, key: bytes) -> Summary:
        listing = self.listing(key)
        return Summary(listing.digest, len(listing.tags))

    def check_serving(self) -> None:
        """Refuses the request if we are a client, which only hands out what it still holds."""
        if self._known_peers.is_client:
            raise Refused(Reason.CLIENT)

    def candidate(
        self, kind: Kind, record: Record, known: int | None = None, fellow: bool = False
    ) -> Candidate | StoreResult:
        """Returns the record as one to `submit`, or else why it does not belong here."""
        key = key_of(self._env.network, kind, record)
        if self._known_peers.is_client:
            return StoreResult(Reason.CLIENT)
        if record.rater in self._membership.community.shut_out:
            return StoreResult(Reason.SHUT_OUT)
        if key.barred == self._table.me.id and not self._known_peers.knows_nobody:
            return StoreResult(Reason.OWN_SUBJECT)
        if self._table.rank(key.id) >= limits.MAX_RANK:
            return StoreResult(Reason.NOT_A_MANAGER)
        return Candidate(key, record, known, fellow)

    def submit(self, items: Sequence[Candidate | StoreResult], judged: Judged) -> None:
        """All that arrives in one turn of the loop shares a commit, and is answered after it."""
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self.commit)
        self._waiting.append((items, judged))

    def commit(self) -> None:
        waiting = self._waiting
        self._waiting = []
        candidates = [item for items, _ in waiting for item in items if type(item) is Candidate]
        try:
            outcomes = self.replicas.admit(candidates, self._env.host.time()) if candidates else []
        except StoreError as error:
            outcomes = [StoreResult(self._store_failed(error).reason)] * len(candidates)
        taken = [one for one, outcome in zip(candidates, outcomes, strict=True) if outcome.changed]
        for candidate in taken:
            self._trouble = ""
            self.record_watchers.notify(candidate.statement)
        for key in dict.fromkeys(candidate.key for candidate in taken):
            self._sync_soon()
            self.watchers.notify(key)
        in_order = iter(outcomes)
        for items, judged in waiting:
            answers = [item if isinstance(item, StoreResult) else next(in_order) for item in items]
            if reasons := [answer.reason for answer in answers if answer.reason]:
                self._env.stats.drops.update(reasons)
            judged(answers)

    def on_find_value(self, asker: Contact, request: FindValueRequest) -> FindValueReply:
        self.check_serving()
        listing = self.listing(request.key)
        share = []
        if request.share is not None and listing.digest != request.digest:
            slots = slots_in_share(listing.newest, request.share, request.until)
            share = self._records(request.key, slots)
        contacts = self._table.referrals(asker, request.key)
        return FindValueReply(contacts, listing.digest, len(listing.tags), share)

    def _on_check(self, asker: Contact, request: messages.CheckRequest) -> messages.CheckReply:
        self.check_serving()
        rank = self._table.rank
        digests = [self.listing(k).digest if rank(k) <= K else NOT_A_MANAGER for k in request.keys]
        return messages.CheckReply(digests)

    def _on_tags(self, asker: Contact, request: messages.TagsRequest) -> messages.TagsReply:
        tags = self.listing(request.key).between(request.low, request.high)
        return messages.TagsReply(tags[: messages.TAGS_PER_PAGE])

    def _on_get(self, asker: Contact, request: messages.GetRequest) -> messages.GetReply:
        tags = request.tags
        slots = self.listing(request.key).slots
        places = [place for place, tag in enumerate(tags) if tag in slots]
        records = self._records(request.key, [slots[tags[place]] for place in places])
        page = next(messages.pages(records), [])
        return messages.GetReply(places[len(page)] if len(page) < len(places) else len(tags), page)

    def on_report(self, asker: Contact, request: messages.ReportRequest, respond: Respond) -> None:
        now = self._env.host.time()
        statement = self._env.verifier.open(request.statement, now)
        if statement.signed_at < now - CLOCK_BEHIND:
            raise Refused(Reason.CLOCK_BEHIND)
        is_own = statement.rater == asker.id.hex()
        item = self.candidate("subject", statement, request.confirmed if is_own else None)
        presumed = request.presumed
        if presumed and type(item) is Candidate and not self._table.confirms(item.key, presumed):
            respond(ReportReply(Reason.LOOK_UP, b""))
        else:
            self.submit([item], lambda made: respond(ReportReply(made[0].reason, made[0].held)))

    def _on_store(self, asker: Contact, request: messages.StoreRequest, respond: Respond) -> None:
        items: list[Candidate | StoreResult] = []
        for raw in request.records:
            try:
                record = self._env.verifier.open_record(raw, self._env.host.time())
                items.append(self.candidate("rater" if request.for_index else "subject", record))
            except Refused as refusal:
                items.append(StoreResult(refusal.reason))
        self.submit(items, lambda made: respond(messages.StoreReply([one.reason for one in made])))

    async def _sync(self) -> float:
        await self._env.host.offload(self.replicas.sync)
        return HOUR

    async def _expire(self) -> float:
        """Deletes expired records hourly, but only while peers confirm that our clock is right."""
        started = self._env.host.time()
        if abs(started - self._expired_at) >= HOUR and self._known_peers.clock.confirmed:
            async for keys in in_turns(self.replicas.key_pages(), 1):
                if not self._known_peers.clock.confirmed:
                    return _EXPIRY_TICK
                self.replicas.expire(keys, self._env.host.time())
            self._expired_at = started
        return _EXPIRY_TICK

    def _records(self, key: bytes, slots: Sequence[str]) -> list[bytes]:
        try:
            return self.replicas.get_each(key, slots) if slots else []
        except StoreError as error:
            raise self._store_failed(error) from None

    def _store_failed(self, error: StoreError) -> Refused:
        if str(error) != self._trouble:
            self._trouble = str(error)
            log.error("%s", error)
        return Refused(Reason.STORE_FAILED)
