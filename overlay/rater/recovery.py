"""Fetches back our own ratings that the network holds and this store lacks, as after a restore.

Without that they would expire, since only their rater can sign them anew.
"""

import asyncio

from attrs import define

from overlay.dht.known_peers import KnownPeers
from overlay.environment import Environment
from overlay.rater.outbox import Outbox
from overlay.rater.retrier import Retrier
from overlay.reader.reader import Reader
from overlay.store.retention import Retention, retention_of
from overlay.store.store import Store
from protocols.addresses import rated_as
from protocols.limits import DAY
from protocols.records.history import History
from protocols.records.keys import make_key
from protocols.records.opinions import Opinion, Remark, Section, opinion_of
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, Rating, Topic
from protocols.records.retraction import retraction_of
from protocols.records.statement import Record, Statement

_MAX_CONTEXTS = 256
_TO_OVERTURN = 3  # bad ratings outweigh any good history


@define(slots=False, kw_only=True)
class Recovery:
    _env: Environment
    _store: Store
    _reader: Reader
    _outbox: Outbox
    _known_peers: KnownPeers

    def __attrs_post_init__(self) -> None:
        self._me, self._network = self._env.identity.name, self._env.network
        self._journal = self._store.journal
        self._contexts = {DEFAULT_CONTEXT, BITTORRENT, *self._journal.contexts()}
        self._met: dict[Topic, Statement] = {}
        self._adopting = asyncio.Lock()
        self._adopt = self._env.tasks.repeat(self._adopt_met, DAY)
        self.indexes = Retrier(self._read_index, self._env.tasks)
        for context in sorted(self._contexts):
            self.indexes.add(context)

    def on_statement(self, record: Record) -> None:
        """Queues a verified statement of ours, unless our key is revoked and a thief may sign."""
        is_ours = record.rater == self._me and not self._store.declarations.revoked
        if is_ours and isinstance(record, Statement) and _is_normalised(record.topic):
            met = self._met.get(record.topic, record)
            self._met[record.topic] = max(met, record, key=lambda one: one.precedence)
            self._adopt.set()

    def on_rating(self, topic: Topic, history: History) -> None:
        context, _ = topic
        if context not in self._contexts and len(self._contexts) < _MAX_CONTEXTS:
            self._contexts.add(context)
            self.indexes.add(context)

    async def take_in(self, opinions: Section) -> bool:
        """Recovers what our bulletin shows, which is more than an index, or returns False."""
        news = {topic: said for topic, said in opinions.items() if self._lacks(topic, said)}
        keys = [make_key(self._network, "subject", subject, context) for context, subject in news]
        readings = await self._reader.read(keys)
        await self._adopt_met()
        for topic, opinion in news.items():
            if self._known_peers.is_sole_manager:
                await self._redo(topic, opinion)
            self._restore_remark(topic, opinion)
        await asyncio.sleep(0)
        return all(reading.complete for reading in readings)

    def _restore_remark(self, topic: Topic, opinion: Opinion) -> None:
        """Takes a ban's cause, and whether it lasts, from the bulletin. Statements lack both."""
        own = self._journal.get(topic)
        ours = opinion_of(own.history)
        same = (ours.at, ours.withdrawn) == (opinion.at, opinion.withdrawn)
        remark = Remark(opinion.cause or own.remark.cause, opinion.lasting or own.remark.lasting)
        if same and ours.bad and remark != own.remark:
            self._journal.set_remark(topic, remark)

    async def _redo(self, topic: Topic, opinion: Opinion) -> None:
        """Rates again as the bulletin says, since a sole server's lost statements are nowhere."""
        context, subject = topic
        ours = opinion_of(self._journal.get(topic).history)
        if opinion.accuses and opinion.at > ours.at:
            ban = Rating(subject, context, 0.0, opinion.at)
            ban = ban._replace(cause=opinion.cause, lasting=opinion.lasting)
            for _ in range(_TO_OVERTURN):
                await self._outbox.report(ban, retention_of(ban, private=False))
                if opinion_of(self._journal.get(topic).history).accuses:
                    break
            return
        is_later = (opinion.at, opinion.withdrawn) > (ours.at, ours.withdrawn)
        is_retracted = is_later and opinion.withdrawn and ours.accuses and not opinion.accuses
        if is_retracted and (retraction := retraction_of(topic, self._journal.get(topic).history)):
            await self._outbox.report(retraction, Retention.BRIEFLY)

    def _lacks(self, topic: Topic, opinion: Opinion) -> bool:
        ours = self._store.opinions.get(topic)
        is_news = ours is None or (ours != opinion and ours.at <= opinion.at)
        return is_news and _is_normalised(topic)

    async def _read_index(self, context: str) -> bool:
        """Reads our index of the context. The reader shows `on_statement` what it finds."""
        if not self._known_peers.has_managers:
            return False
        (reading,) = await self._reader.read([make_key(self._network, "rater", self._me, context)])
        return reading.complete

    async def _adopt_met(self) -> float:
        async with self._adopting:
            while self._met:
                await self._outbox.adopt(self._met.popitem()[1])
        return DAY


def _is_normalised(topic: Topic) -> bool:
    """The journal has an address under one name, so under any other it would count twice."""
    return rated_as(topic[1]) == topic[1]
