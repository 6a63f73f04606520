"""Sends our ratings: each goes onto the disk, to its managers, and then into our index.

Invariants:
- No delivery ends before every rating in it is synced to disk.
- One delivery of a subject runs at a time, and carries all its ratings so far.
- A subject stays due until a majority of its managers has committed its whole history.
"""

import asyncio
from itertools import groupby
from operator import itemgetter
from weakref import WeakValueDictionary

from attrs import define, field

from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.pacing import in_turns
from overlay.rater.publisher import Delivery, Publisher
from overlay.rater.rating_clock import RatingClock
from overlay.rater.retrier import Retrier
from overlay.store.journal import Due, Journal
from overlay.store.retention import Retention
from overlay.tasks import Watchers
from protocols.limits import HOUR, STATEMENT_LIFETIME
from protocols.reasons import Reason
from protocols.records.keys import make_key
from protocols.records.ratings import Rating, Topic
from protocols.records.statement import Statement
from protocols.records.validation import includes

_SETTLING = 0.25  # seconds; a first contact is not yet a view of the network


@define
class _Turn:
    """The callers that wait to deliver one subject share a _Turn."""

    lock: asyncio.Lock = field(factory=asyncio.Lock)
    recorded: int = 0  # how many ratings they have added
    carried: int = 0  # how many of those the last delivery had
    last: Delivery = Delivery(0, 0)  # noqa: RUF009  (immutable)


@define(slots=False, kw_only=True)
class Outbox:
    _env: Environment
    _journal: Journal
    _clock: RatingClock
    _dht: Dht

    def __attrs_post_init__(self) -> None:
        self.watchers = Watchers[()]()  # told when what failed may now succeed
        self._turns: WeakValueDictionary[Topic, _Turn] = WeakValueDictionary()
        self._is_alone = True
        self._publisher = Publisher(self._env, self._journal, self._dht)
        self.deliveries = Retrier(self._redeliver, self._env.tasks, delay=_SETTLING)
        self._indexing = Retrier(self.update_index, self._env.tasks, delay=0.05, spacing=1.0)
        self._listing = self._env.tasks.repeat(self._list_due)

    async def report(
        self, rating: Rating, keep: Retention, dated: bool = True, private: bool = False
    ) -> Delivery:
        """Records a rating, and tries to deliver it.

        Unless the user has `dated` it, it follows the others, whatever the clock says. A `private`
        one stays here, unless the subject has a published one.
        """
        await self._clock.check()
        self._clock.check_date(rating.at)
        recorded = self._env.host.time() if dated else rating.at
        if not dated:
            last = self._journal.get(rating.topic).history.last
            rating = rating._replace(at=max(rating.at, last))
        history = self._journal.record(rating, recorded, private, keep)
        if private and self._journal.get(rating.topic).due == Due.PRIVATE:
            await self._env.host.offload(self._journal.sync)
            return Delivery(history.ratings, 0, Reason.PRIVATE)
        return await self._deliver(rating.topic)

    async def adopt(self, held: Statement) -> None:
        """Continues from a statement of ours, if it has won and has ratings that we lack."""
        await self._clock.check()
        turn = self._turns.setdefault(held.topic, _Turn())
        async with turn.lock:
            own = self._journal.get(held.topic)
            won = not own.acknowledged or held.precedence > own.acknowledged.precedence
            if won and not includes(own.history, held.history):
                self._journal.resume_from(held)
                self.deliveries.add(*held.topic)

    async def update_index(self) -> bool:
        """Stores the delivered statements under our own key too. Returns False if that failed."""
        is_whole = True
        for topics in self._journal.due(Due.INDEX) if self._dht.known_peers.has_managers else ():
            for context, group in groupby(topics, key=itemgetter(0)):
                statements = [s for topic in group if (s := self._journal.get(topic).acknowledged)]
                key = make_key(self._env.network, "rater", self._env.identity.name, context)
                if await self._dht.store(key, statements):
                    self._journal.mark_indexed(statements)
                else:
                    is_whole = False
        return is_whole

    def on_contact(self) -> None:
        was_alone = self._is_alone
        self._is_alone = not self._dht.known_peers.has_managers
        if was_alone and not self._is_alone:
            self.retry_now()

    def retry_now(self) -> None:
        """Tries all deliveries again, since what made them fail may be over."""
        self.deliveries.retry_now()
        self._indexing.retry_now()
        self._listing.set()
        self.watchers.notify()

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
                await self._clock.review()  # while it is as it was when it dated the rating
            return delivery
        finally:
            if delivery is None or delivery.reason:
                self.deliveries.add_failed(*topic)

    async def _redeliver(self, context: str, subject: str) -> bool:
        """A node that is alone gives up, and lists what is due once it has managers again."""
        topic = context, subject
        self.on_contact()
        if not self._is_alone and self._journal.get(topic).due == Due.REPORT:
            turn = self._turns.setdefault(topic, _Turn())
            async with turn.lock:
                await self._carry(topic, turn)
            return self._journal.get(topic).due != Due.REPORT
        return True

    async def _carry(self, topic: Topic, turn: _Turn) -> None:
        recorded = turn.recorded
        await self._clock.check()
        turn.last = await self._publisher.publish(topic)
        turn.carried = recorded
        if not turn.last.reason:
            self._indexing.add()

    async def _list_due(self) -> float:
        self.on_contact()
        if not self._is_alone:
            await self._clock.review()
            if not self._dht.known_peers.clock.off:
                self._journal.renew(self._env.host.time() - STATEMENT_LIFETIME / 3)
            self._indexing.add()
            async for topics in in_turns(self._journal.due(Due.REPORT), 1):
                for topic in topics:
                    self.deliveries.add(*topic)
        return HOUR
