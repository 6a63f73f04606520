"""A manager's answers to requests: it takes statements in, and shows what it holds."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from attrs import define

from overlay import limits
from overlay.dht.company import Company
from overlay.dht.routing import Table
from overlay.stats import Stats
from overlay.store.holdings import Candidate, Holdings, Listing, Outcome, changed_keys
from overlay.transport.contact import Contact
from overlay.transport.rpc import Respond
from protocols.errors import StoreError
from protocols.identity import ID_BYTES
from protocols.limits import CLOCK_BEHIND, K
from protocols.reasons import Reason, Refused
from protocols.records.keys import NOT_A_MANAGER, Held, Key, Summary, key_of
from protocols.records.shelf import Kind
from protocols.records.statement import TAG_BYTES, Record, Verifier
from protocols.wire.messages import TAGS_PER_GET, TAGS_PER_PAGE, pages, split
from protocols.wire.shares import slots_in_share

log = logging.getLogger("trustnode")

Judged = Callable[[list[Outcome]], None]


@define(slots=False)
class Manager:
    _holdings: Holdings
    _verifier: Verifier
    _network: str
    _table: Table
    _company: Company
    _time: Callable[[], float]
    _stats: Stats
    _on_taken: Callable[[Record], None]

    def __attrs_post_init__(self) -> None:
        self.watchers: list[Callable[[Key], None]] = []  # told when what a key holds changes
        self._loop = asyncio.get_running_loop()
        self._waiting: list[tuple[Sequence[Candidate | Outcome], Judged]] = []
        self._trouble = ""

    def listing(self, key: bytes) -> Listing:
        try:
            return self._holdings.listing(key, self._time())
        except StoreError as error:
            raise self._store_failed(error) from None

    def check_serving(self) -> None:
        """A node that has become a client only hands out what it still holds."""
        if self._company.is_client:
            raise Refused(Reason.CLIENT)

    def candidate(
        self, kind: Kind, statement: Record, known: int | None = None, fellow: bool = False
    ) -> Candidate:
        self.check_serving()
        key = key_of(self._network, kind, statement)
        if key.barred == self._table.me.id and not self._company.knows_nobody:
            raise Refused(Reason.OWN_SUBJECT)
        if self._table.rank(key.id) >= limits.MAX_RANK:
            raise Refused(Reason.NOT_A_MANAGER)
        return Candidate(key, statement, known, fellow)

    def submit(self, items: Sequence[Candidate | Outcome], judged: Judged) -> None:
        """All that arrives in one turn of the loop shares a commit, and is answered after it."""
        if not self._waiting:
            self._loop.call_soon(self.commit)
        self._waiting.append((items, judged))

    def commit(self) -> None:
        waiting = self._waiting
        self._waiting = []
        candidates = [item for items, _ in waiting for item in items if type(item) is Candidate]
        try:
            outcomes = self._holdings.admit(candidates, self._time()) if candidates else []
        except StoreError as error:
            outcomes = [Outcome(self._store_failed(error).reason)] * len(candidates)
        for candidate, outcome in zip(candidates, outcomes, strict=True):
            if outcome.changed:
                self._trouble = ""
                self._on_taken(candidate.statement)
        for key in changed_keys(candidates, outcomes):
            for watcher in self.watchers:
                watcher(key)
        in_order = iter(outcomes)
        for items, judged in waiting:
            answers = [item if isinstance(item, Outcome) else next(in_order) for item in items]
            if reasons := [answer.reason for answer in answers if answer.reason]:
                self._stats.drops.update(reasons)
            judged(answers)

    def summary(self, key: bytes) -> Summary:
        listing = self.listing(key)
        return Summary(listing.digest, len(listing.tags))

    def share(self, key: bytes, number: int, held: Held) -> list[bytes]:
        listing = self.listing(key)
        if listing.digest == held.digest:
            return []
        slots = slots_in_share(listing.newest, number, held.until)
        return self._statements(key, slots) if slots else []

    def on_check(self, asker: Contact, respond: Respond, keys: bytes) -> Sequence[object]:
        self.check_serving()
        rank = self._table.rank
        digests = [
            self.listing(key).digest if rank(key) <= K else NOT_A_MANAGER
            for key in split(keys, ID_BYTES)
        ]
        return (b"".join(digests),)

    def on_tags(
        self, asker: Contact, respond: Respond, key: bytes, low: bytes, high: bytes
    ) -> Sequence[object]:
        size = min([*key[ID_BYTES : ID_BYTES + 1], TAGS_PER_PAGE])
        return (b"".join(self.listing(key[:ID_BYTES]).between(low, high)[:size]),)

    def on_get(self, asker: Contact, respond: Respond, key: bytes, blob: bytes) -> Sequence[object]:
        key = key[:ID_BYTES]
        tags = split(blob, TAG_BYTES)[:TAGS_PER_GET]
        slots = self.listing(key).slots
        places = [place for place, tag in enumerate(tags) if tag in slots]
        page = next(pages(self._statements(key, [slots[tags[place]] for place in places])), [])
        return places[len(page)] if len(page) < len(places) else len(tags), page

    def on_report(
        self, asker: Contact, respond: Respond, raw: bytes, known: int, presumed: bytes
    ) -> None:
        now = self._time()
        statement = self._verifier.open(raw, now)
        if statement.signed_at < now - CLOCK_BEHIND:
            raise Refused(Reason.CLOCK_BEHIND)
        own = statement.rater == asker.id.hex()
        candidate = self.candidate("subject", statement, known if own else None)
        if presumed and not self._table.confirms(candidate.key, presumed):
            respond((Reason.LOOK_UP.encode(), b""))
        else:
            self.submit([candidate], lambda made: respond((made[0].word, made[0].held)))

    def on_store(self, asker: Contact, respond: Respond, index: bool, raws: list[bytes]) -> None:
        now = self._time()
        items: list[Candidate | Outcome] = []
        for raw in raws[:TAGS_PER_GET]:
            try:
                statement = self._verifier.open_record(raw, now)
                items.append(self.candidate("rater" if index else "subject", statement))
            except Refused as refusal:
                items.append(Outcome(refusal.reason))
        self.submit(items, lambda outcomes: respond(([o.word for o in outcomes],)))

    def _statements(self, key: bytes, slots: Sequence[str]) -> list[bytes]:
        try:
            return self._holdings.get_each(key, slots)
        except StoreError as error:
            raise self._store_failed(error) from None

    def _store_failed(self, error: StoreError) -> Refused:
        if str(error) != self._trouble:
            self._trouble = str(error)
            log.error("%s", error)
        return Refused(Reason.STORE_FAILED)
