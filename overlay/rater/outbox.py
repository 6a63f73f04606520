"""The rater role: get each of our ratings onto the disk, then to its managers, then to our index.

Invariants:
- No delivery ends before every rating in it is synced to disk.
- One delivery of a subject runs at a time, and carries all its ratings so far.
- A subject stays due until a majority of its managers has committed its whole history.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple
from weakref import WeakValueDictionary

from overlay.dht.service import Dht
from overlay.rater.backoff import FIRST_PAUSE, Backoff, longer
from overlay.rater.dating import Dating
from overlay.rater.publisher import Tally, majority, send_report, store
from overlay.store.database import Database
from overlay.store.journal import INDEX_DUE, REPORT_DUE, Journal, Own, Topic
from overlay.tasks import Tasks, each
from overlay.transport.contact import Contact
from protocols.errors import InvalidInput, StoreError
from protocols.limits import CLOCK_AHEAD, CLOCK_BEHIND, DAY, STATEMENT_LIFETIME
from protocols.reasons import Refused
from protocols.records.keys import make_key
from protocols.records.ratings import Rating
from protocols.records.statement import Statement, Verifier, sign
from protocols.records.validation import follows, includes
from protocols.wire.messages import ROOM

NO_MANAGER = "no manager is in reach"

_INDEX_DELAY, _INDEX_SPACING = 0.05, 1.0  # a burst of ratings shares one lookup and one commit
_HOURLY = 3600.0
_PARALLEL = 8
_CIRCLE_BYTES = 34  # what naming the presumed managers adds to a report

_REASONS = {
    "future": "the managers find it dated in the future: check this machine's clock",
    "clock_behind": "the managers find this machine's clock over a day behind",
    "expired": "the managers find this machine's clock far behind",
    "own_clock": "this machine's clock disagrees with its peers'",
    "too_many_raters": "the subject already has as many raters as its managers keep",
    "quota": "the managers' stores are at their quota",
    "store_failed": "the managers cannot write to their disks",
    "rate_limited": "the managers limit how fast this address may send",
    "identity_work": "the managers demand more identity work than this key carries",
    "timeout": "the managers stopped answering",
    "conflict": "the managers hold another history of ours",
}

log = logging.getLogger("trustnode")


class Delivery(NamedTuple):
    sequence: int
    replicas: int
    reason: str | None = None  # None if a majority has it


class _Turn:
    """Shared by the callers that wait to deliver one subject."""

    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        self.recorded = self.carried = 0  # ratings added by callers, and by the last delivery
        self.last = Delivery(0, 0)


class Outbox:
    def __init__(
        self,
        dht: Dht,
        database: Database,
        journal: Journal,
        dating: Dating,
        verifier: Verifier,
        tasks: Tasks,
    ) -> None:
        self.watchers: list[Callable[[], None]] = []  # told when managers come in reach
        self._dht, self._database, self._journal = dht, database, journal
        self._dating = dating
        self._verifier = verifier
        self._turns: WeakValueDictionary[Topic, _Turn] = WeakValueDictionary()
        self._backoff = Backoff[Topic](asyncio.get_running_loop().time)
        self._unlisted = True  # the journal may have due subjects that the backoff lacks
        self._index_pause = FIRST_PAUSE
        self._renewed = self._took_up = float("-inf")
        self._alone = True
        self._retry = tasks.repeat(self._deliver_due)
        self._index = tasks.repeat(self._index_step)
        dht.watchers.append(self._on_contacts)
        dating.watchers.append(self._start_afresh)

    async def report(self, rating: Rating, dated: bool = True) -> Delivery:
        """Unless the user has `dated` it, it follows the others, whatever the clock says."""
        await self._dating.check()
        self.check_date(rating.at)
        topic = rating.context, rating.subject
        turn = self._turns.setdefault(topic, _Turn())
        recorded = self._dht.host.time() if dated else rating.at
        if not dated:
            rating = rating._replace(at=max(rating.at, self._journal.get(topic).history.last))
        self._journal.record(rating, recorded)
        turn.recorded += 1
        return await self.deliver(topic, turn.recorded)

    def check_date(self, at: float) -> None:
        ahead = at - self._dht.host.time()
        if ahead > CLOCK_AHEAD:
            raise InvalidInput(f"a rating cannot be dated {ahead:.0f} seconds in the future")

    async def deliver(self, topic: Topic, ticket: int | None = None) -> Delivery:
        turn = self._turns.setdefault(topic, _Turn())
        delivery = None
        try:
            async with turn.lock:
                if ticket is None or turn.carried < ticket:
                    recorded = turn.recorded
                    turn.last = await self._deliver(topic)
                    turn.carried = recorded
                delivery = turn.last
            if ticket and delivery.reason:
                await self._dating.review()  # while the clock is as it was when it dated the rating
            later = turn.carried - ticket if ticket else 0  # ratings that it carried after ours
            return delivery._replace(sequence=delivery.sequence - later)
        finally:
            if ticket and (delivery is None or delivery.reason):
                self._backoff.remove(topic)
                self._backoff.failed(topic)
                self._retry.set()

    async def adopt(self, held: Statement) -> None:
        """Continue from a statement of ours, if it has won and has ratings that we lack."""
        await self._dating.check()
        topic = held.context, held.subject
        turn = self._turns.setdefault(topic, _Turn())
        async with turn.lock:
            own = self._journal.get(topic)
            won = not own.acknowledged or held.precedence > own.acknowledged.precedence
            if won and not includes(own.history, held.history):
                self._journal.resume_from(held)
                self._backoff.add(topic)
                self._retry.set()

    def wake(self) -> None:
        """Something has become due."""
        self._unlisted = True
        self._retry.set()

    async def flush_index(self) -> bool:
        """True if our index now has every acknowledged statement."""
        dht, journal = self._dht, self._journal
        topics, whole = journal.due(INDEX_DUE), True
        while topics:
            for context, group in groupby(topics, key=lambda topic: topic[0]):
                statements = [s for topic in group if (s := journal.get(topic).acknowledged)]
                key = make_key(dht.config.network, "rater", dht.identity.name, context)
                if await store(dht, key, statements):
                    journal.indexed(statements)
                else:
                    whole = False
            topics = journal.due(INDEX_DUE, topics[-1])
        return whole

    async def _deliver(self, topic: Topic) -> Delivery:
        """The disk and the network work at once."""
        await self._dating.check()
        own, synced = self._journal.get(topic), self._dht.host.offload(self._database.sync)
        try:
            return await self._publish(topic, own)
        finally:
            await synced

    async def _publish(self, topic: Topic, own: Own) -> Delivery:
        """Where our table shows the managers, one round trip does it. Anything odd needs more."""
        dht, (context, subject), statement = self._dht, topic, self._sign(topic, own)
        key = make_key(dht.config.network, "subject", subject, context)
        fits = len(statement.raw) + _CIRCLE_BYTES <= ROOM
        if (
            fits
            and not dht.clock.off
            and (presumed := dht.table.presume(key, not dht.config.client))
        ):
            tally = await send_report(dht, presumed, statement, own.confirmed, presumed=True)
            if tally.committed >= majority(presumed):
                self._acknowledge(statement)
                return Delivery(own.history.ratings, tally.committed)
        found = await dht.locate(key.id, key.barred)
        if found.out_of_reach or not found.managers:
            return Delivery(own.history.ratings, 0, NO_MANAGER)
        if dht.clock.skew > CLOCK_BEHIND:  # once delivered, its date could not be mended
            return Delivery(own.history.ratings, 0, _REASONS["clock_behind"])
        return await self._negotiate(topic, own, statement, found.managers)

    async def _negotiate(
        self, topic: Topic, own: Own, statement: Statement, managers: Sequence[Contact]
    ) -> Delivery:
        """Each further round follows something that the managers taught us."""
        dht, sequence, known = self._dht, own.history.ratings, own.confirmed
        for _ in range(4):
            tally = await send_report(dht, managers, statement, known)
            if tally.committed >= majority(managers):
                self._acknowledge(statement)
                return Delivery(sequence, tally.committed)
            added = self._journal.get(topic).history.ratings - own.history.ratings
            held = self._ours(topic, tally.held)
            if held and _authoritative(held, own, tally):
                self._journal.resume_from(held)
            elif held and _only_appends(held, own, tally, managers):
                self._append_only(topic)
            else:
                break
            before, own = own, self._journal.get(topic)
            sequence += own.history.ratings - before.history.ratings - added
            known = held.history.ratings if held else known
            statement = self._sign(topic, own)
            await dht.host.offload(self._database.sync)
        return Delivery(sequence, tally.committed, _explain(tally.reasons))

    def _append_only(self, topic: Topic) -> None:
        if left_out := self._journal.append_only(topic):
            log.warning(
                "%d ratings of %r are older than the published ones, and its managers take none "
                "in the past until they are upgraded: they are set aside, and offered again daily",
                left_out,
                topic[1],
            )

    def _sign(self, topic: Topic, own: Own) -> Statement:
        dht, (context, subject) = self._dht, topic
        now = max(dht.host.time(), own.signed_at)
        return sign(dht.identity, dht.config.network, subject, context, own.history, now)

    def _acknowledge(self, statement: Statement) -> None:
        with suppress(StoreError):  # it is then delivered once more, which does no harm
            self._journal.acknowledge(statement)
        self._index.set()

    def _ours(self, topic: Topic, raws: Sequence[bytes]) -> Statement | None:
        """The newest statement of ours, on this topic, among those that managers showed."""
        ours = []
        for raw in raws:
            with suppress(Refused):
                held = self._verifier.open(raw, self._dht.host.time())
                if (held.rater, held.context, held.subject) == (self._dht.identity.name, *topic):
                    ours.append(held)
        return max(ours, key=lambda held: held.precedence, default=None)

    def _on_contacts(self) -> None:
        was_alone = self._alone
        self._alone = not self._dht.has_managers
        if was_alone and not self._alone:
            self._start_afresh()

    def _start_afresh(self) -> None:
        """What made deliveries fail may be over."""
        self._backoff.clear()
        self._index_pause = FIRST_PAUSE
        self.wake()
        self._index.set()
        for watcher in self.watchers:
            watcher()

    async def _deliver_due(self) -> float:
        self._on_contacts()
        if self._alone:
            return _HOURLY
        now = self._dht.host.time()
        if abs(now - self._renewed) >= _HOURLY and not self._dht.clock.off:
            self._journal.renew(now - STATEMENT_LIFETIME / 3)
            self._renewed = now
            self._unlisted = True
        if abs(now - self._took_up) >= DAY:
            self._took_up = now
            while self._journal.take_up_aside():
                self._unlisted = True
                await asyncio.sleep(0)
        if self._unlisted:
            await self._list_due()
        await each(self._backoff.ready(), self._redeliver, _PARALLEL)
        return min(self._backoff.rest(), _HOURLY)

    async def _list_due(self) -> None:
        if self._dht.table.live and self._journal.due(REPORT_DUE, most=1):
            await asyncio.sleep(0.25)  # a first contact is not yet a view of the network
        await self._dating.review()
        self._unlisted = False
        topics = self._journal.due(REPORT_DUE)
        while topics:
            for topic in topics:
                self._backoff.add(topic)
            await asyncio.sleep(0)
            topics = self._journal.due(REPORT_DUE, topics[-1])

    async def _redeliver(self, topic: Topic) -> None:
        if self._alone:
            return
        if self._journal.get(topic).due == REPORT_DUE:
            await self.deliver(topic)
        if self._journal.get(topic).due == REPORT_DUE:
            self._backoff.failed(topic)
        else:
            self._backoff.remove(topic)

    async def _index_step(self) -> float:
        await asyncio.sleep(_INDEX_DELAY)
        if self._alone or await self.flush_index():
            self._index_pause = FIRST_PAUSE
            await asyncio.sleep(_INDEX_SPACING - _INDEX_DELAY)
            return _HOURLY
        self._index_pause = longer(self._index_pause)
        return self._index_pause


def _authoritative(held: Statement, own: Own, tally: Tally) -> bool:
    """Whether to resume from it. An old statement that a manager replays must not rewind us."""
    if held.history.ratings > own.confirmed:
        return True
    forked = own.acknowledged and not includes(own.acknowledged.history, held.history)
    return bool(forked) and not tally.committed and len(tally.held) == tally.reasons.total()


def _only_appends(held: Statement, own: Own, tally: Tally, managers: Sequence[Contact]) -> bool:
    """Whether the managers refuse what we added, since we added it in the past."""
    refused = not tally.committed and tally.reasons["conflict"] >= majority(managers)
    return refused and not follows(held.history, own.history)


def _explain(reasons: Counter[str]) -> str:
    reason = reasons.most_common(1)[0][0]
    return _REASONS.get(reason, f"the managers refused it ({reason})")
