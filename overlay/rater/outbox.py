"""Our ratings on their way: each goes onto the disk, and is retried until it is delivered.

Invariants:
- No delivery ends before every rating in it is synced to disk.
- One delivery of a subject runs at a time, and carries all its ratings so far.
- A subject stays due until a majority of its managers has committed its whole history.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from weakref import WeakValueDictionary

from attrs import define

from overlay.dht.company import Company
from overlay.host import Host
from overlay.rater.backoff import Backoff
from overlay.rater.dating import Dating
from overlay.rater.publisher import Delivery, Publisher
from overlay.store.journal import Due, Import, Journal
from overlay.store.keeping import Keep
from overlay.tasks import Tasks, each, in_turns
from protocols.errors import InvalidInput
from protocols.limits import CLOCK_AHEAD, DAY, HOUR, STATEMENT_LIFETIME
from protocols.reasons import Reason
from protocols.records.ratings import Rating, Topic
from protocols.records.statement import Statement
from protocols.records.validation import includes

_PARALLEL = 8
_AT_ONCE = 32  # subjects between two turns of the loop


class _Turn:
    """Shared by the callers that wait to deliver one subject."""

    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        self.recorded = self.carried = 0  # ratings added by callers, and by the last delivery
        self.last = Delivery(0, 0)


@define(slots=False)
class Outbox:
    _journal: Journal
    _publisher: Publisher
    _dating: Dating
    _company: Company
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self.watchers: list[Callable[[], None]] = []  # told when managers come in reach
        self._turns: WeakValueDictionary[Topic, _Turn] = WeakValueDictionary()
        self._backoff = Backoff[Topic](asyncio.get_running_loop().time)
        self._unlisted = True  # the journal may have due subjects that the backoff lacks
        self._renewed = self._took_up = float("-inf")
        self._alone = True
        self._retry = self._tasks.repeat(self._deliver_due)

    async def report(
        self, rating: Rating, dated: bool = True, private: bool = False, keep: Keep = Keep.ALWAYS
    ) -> Delivery:
        """Unless the user has `dated` it, it follows the others, whatever the clock says.

        A `private` one stays here, unless the subject has a published one.
        """
        await self._dating.check()
        self.check_date(rating.at)
        topic = rating.context, rating.subject
        recorded = self._host.time() if dated else rating.at
        if not dated:
            rating = rating._replace(at=max(rating.at, self._journal.get(topic).history.last))
        history = self._journal.record(rating, recorded, private, keep)
        if private and self._journal.get(topic).due == Due.PRIVATE:
            await self._host.offload(self._journal.sync)
            return Delivery(history.ratings, 0, Reason.PRIVATE)
        return await self._deliver(topic)

    async def record_once(self, rows: Sequence[Import], dry_run: bool) -> int:
        """As the journal does. They are on disk when it returns, and are delivered later."""
        fresh = self._journal.record_once(rows, dry_run)
        if not dry_run:
            await self._host.offload(self._journal.sync)
            self._wake()
        return fresh

    async def retract_all(self, topics: Iterable[Topic]) -> None:
        """They are delivered later, and the log still shows the ratings."""
        async for topic in in_turns(topics, _AT_ONCE):
            self._journal.retract_in_public(topic)
        await self._host.offload(self._journal.sync)
        self._wake()

    def check_date(self, at: float) -> None:
        ahead = at - self._host.time()
        if ahead > CLOCK_AHEAD:
            raise InvalidInput(f"a rating cannot be dated {ahead:.0f} seconds in the future")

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

    def forget(self, topics: Iterable[Topic]) -> None:
        for topic in topics:
            self._backoff.remove(topic)

    def on_company(self) -> None:
        was_alone = self._alone
        self._alone = not self._company.has_managers
        if was_alone and not self._alone:
            self.start_afresh()

    def start_afresh(self) -> None:
        """What made deliveries fail may be over."""
        self._backoff.clear()
        self._wake()
        for watcher in self.watchers:
            watcher()

    def _wake(self) -> None:
        self._unlisted = True
        self._retry.set()

    async def _deliver(self, topic: Topic) -> Delivery:
        turn = self._turns.setdefault(topic, _Turn())
        ticket = turn.recorded = turn.recorded + 1
        delivery = None
        try:
            async with turn.lock:
                if turn.carried < ticket:
                    await self._carry(topic, turn)
                later = turn.carried - ticket  # ratings that it carried after ours
                delivery = turn.last._replace(sequence=turn.last.sequence - later)
            if delivery.reason:
                await self._dating.review()  # while the clock is as it was when it dated the rating
            return delivery
        finally:
            if delivery is None or delivery.reason:
                self._backoff.remove(topic)
                self._backoff.failed(topic)
                self._retry.set()

    async def _carry(self, topic: Topic, turn: _Turn) -> None:
        recorded = turn.recorded
        await self._dating.check()
        turn.last = await self._publisher.publish(topic)
        turn.carried = recorded

    async def _deliver_due(self) -> float:
        self.on_company()
        if self._alone:
            return HOUR
        now = self._host.time()
        if abs(now - self._renewed) >= HOUR and not self._company.clock.off:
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
        return min(self._backoff.rest(), HOUR)

    async def _list_due(self) -> None:
        if self._company.table.live and any(self._journal.due(Due.REPORT)):
            await asyncio.sleep(0.25)  # a first contact is not yet a view of the network
        await self._dating.review()
        self._unlisted = False
        for topics in self._journal.due(Due.REPORT):
            for topic in topics:
                self._backoff.add(topic)
            await asyncio.sleep(0)

    async def _redeliver(self, topic: Topic) -> None:
        if self._alone:
            return
        if self._journal.get(topic).due == Due.REPORT:
            turn = self._turns.setdefault(topic, _Turn())
            async with turn.lock:
                await self._carry(topic, turn)
        if self._journal.get(topic).due == Due.REPORT:
            self._backoff.failed(topic)
        else:
            self._backoff.remove(topic)
