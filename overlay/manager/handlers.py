"""The manager role: take statements in, and show what is held."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from overlay import limits
from overlay.dht.service import Dht
from overlay.store.holdings import Candidate, Holdings, Listing, Outcome
from overlay.transport.contact import Contact
from overlay.transport.rpc import Respond
from protocols.errors import StoreError
from protocols.identity import ID_BYTES
from protocols.limits import CLOCK_BEHIND, K
from protocols.reasons import Refused
from protocols.records.keys import NOT_A_MANAGER, Key, Kind, Summary, key_of
from protocols.records.statement import TAG_BYTES, Statement, Verifier
from protocols.wire.messages import TAGS_PER_GET, TAGS_PER_PAGE, Op, pages, split

log = logging.getLogger("trustnode")

Judged = Callable[[list[Outcome]], None]


class Manager:
    def __init__(self, dht: Dht, holdings: Holdings, verifier: Verifier) -> None:
        self.holdings = holdings
        self.watchers: list[Callable[[Key], None]] = []  # told when what a key holds changes
        self.on_taken: Callable[[Statement], None] = lambda statement: None
        self._dht, self._verifier = dht, verifier
        self._loop = asyncio.get_running_loop()
        self._waiting: list[tuple[Sequence[Candidate | Outcome], Judged]] = []
        self._trouble = ""
        dht.summarise = self._summary
        dht.rpc.work = lambda: holdings.rows_listed / limits.ROWS_PER_UNIT
        dht.rpc.handle(Op.CHECK, self._on_check)
        dht.rpc.handle(Op.TAGS, self._on_tags)
        dht.rpc.handle(Op.GET, self._on_get)
        dht.rpc.handle(Op.REPORT, self._on_report)
        dht.rpc.handle(Op.STORE, self._on_store)

    def listing(self, key: bytes) -> Listing:
        try:
            return self.holdings.listing(key, self._dht.host.time())
        except StoreError as error:
            raise self._store_failed(error) from None

    def candidate(
        self, kind: Kind, statement: Statement, known: int | None = None, fellow: bool = False
    ) -> Candidate:
        key = key_of(self._dht.config.network, kind, statement)
        if key.barred == self._dht.me.id and not self._dht.knows_nobody:
            raise Refused("own_subject")
        if self._dht.table.rank(key.id) >= limits.MAX_RANK:
            raise Refused("not_a_manager")
        return Candidate(key, statement, known, fellow)

    def submit(self, items: Sequence[Candidate | Outcome], judged: Judged) -> None:
        """All that arrives in one turn of the loop shares a commit, and is answered after it."""
        if not self._waiting:
            self._loop.call_soon(self.commit)
        self._waiting.append((items, judged))

    def commit(self) -> None:
        waiting, self._waiting = self._waiting, []
        candidates = [item for items, _ in waiting for item in items if type(item) is Candidate]
        try:
            outcomes = self.holdings.admit(candidates, self._dht.host.time()) if candidates else []
        except StoreError as error:
            outcomes = [Outcome(self._store_failed(error).reason)] * len(candidates)
        for candidate, outcome in zip(candidates, outcomes, strict=True):
            if outcome.changed:
                self._trouble = ""
                self.on_taken(candidate.statement)
                for watcher in self.watchers:
                    watcher(candidate.key)
        in_order = iter(outcomes)
        for items, judged in waiting:
            answers = [item if isinstance(item, Outcome) else next(in_order) for item in items]
            self._dht.stats.drops.update([answer.reason for answer in answers if answer.reason])
            judged(answers)

    def _summary(self, key: bytes) -> Summary:
        listing = self.listing(key)
        return Summary(listing.digest, len(listing.tags))

    def _on_check(self, asker: Contact, respond: Respond, keys: bytes) -> Sequence[object]:
        rank = self._dht.table.rank
        digests = [
            self.listing(key).digest if rank(key) <= K else NOT_A_MANAGER
            for key in split(keys, ID_BYTES)
        ]
        return (b"".join(digests),)

    def _on_tags(
        self, asker: Contact, respond: Respond, key: bytes, low: bytes, high: bytes
    ) -> Sequence[object]:
        size = min([*key[ID_BYTES : ID_BYTES + 1], TAGS_PER_PAGE])
        return (b"".join(self.listing(key[:ID_BYTES]).between(low, high)[:size]),)

    def _on_get(
        self, asker: Contact, respond: Respond, key: bytes, blob: bytes
    ) -> Sequence[object]:
        key, tags = key[:ID_BYTES], split(blob, TAG_BYTES)[:TAGS_PER_GET]
        slots = self.listing(key).slots
        places = [place for place, tag in enumerate(tags) if tag in slots]
        try:
            held = self.holdings.get_each(key, [slots[tags[place]] for place in places])
            page = next(pages(held), [])
        except StoreError as error:
            raise self._store_failed(error) from None
        return places[len(page)] if len(page) < len(places) else len(tags), page

    def _on_report(
        self, asker: Contact, respond: Respond, raw: bytes, known: int, circle: bytes
    ) -> None:
        now = self._dht.host.time()
        statement = self._verifier.open(raw, now)
        if statement.signed_at < now - CLOCK_BEHIND:
            raise Refused("clock_behind")
        own = statement.rater == asker.id.hex()
        candidate = self.candidate("subject", statement, known if own else None)
        if circle and not self._dht.table.confirms(candidate.key, circle):
            respond((b"look_up", b""))
        else:
            self.submit([candidate], lambda made: respond((made[0].reason.encode(), made[0].held)))

    def _on_store(self, asker: Contact, respond: Respond, index: bool, raws: list[bytes]) -> None:
        now, items = self._dht.host.time(), list[Candidate | Outcome]()
        for raw in raws[:TAGS_PER_GET]:
            try:
                statement = self._verifier.open(raw, now)
                items.append(self.candidate("rater" if index else "subject", statement))
            except Refused as refusal:
                items.append(Outcome(refusal.reason))
        self.submit(items, lambda outcomes: respond(([o.reason.encode() for o in outcomes],)))

    def _store_failed(self, error: StoreError) -> Refused:
        if str(error) != self._trouble:
            self._trouble = str(error)
            log.error("%s", error)
        return Refused("store_failed")
