"""Taking back our own ratings that the network holds and this store lacks, as after a restore.

Without that they would expire, since only their rater can sign them anew.
"""

import asyncio

from attrs import define

from overlay.dht.company import Company
from overlay.rater.outbox import Outbox
from overlay.rater.own import OwnRatings
from overlay.reader.reader import Reader
from overlay.store.card import Card
from overlay.store.journal import Journal
from overlay.store.keeping import Keep, keep_for
from overlay.tasks import Tasks
from protocols.limits import DAY
from protocols.records.history import History
from protocols.records.keys import make_key
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, Rating, Topic
from protocols.records.retraction import retraction_of
from protocols.records.statement import Record, Statement
from protocols.records.words import Remark, Section, Word, word_of

_FIRST_LOOK = 2.0  # seconds after the start, so that joining is not held up
_RETRIES = (5.0, 3600.0)  # the first pause and the longest
_MAX_CONTEXTS = 256
_TO_OVERTURN = 3  # bad ratings outweigh any good history


@define(slots=False)
class Recovery:
    _me: str
    _network: str
    _journal: Journal
    _own: OwnRatings
    _card: Card
    _reader: Reader
    _outbox: Outbox
    _company: Company
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._unread = {DEFAULT_CONTEXT, BITTORRENT, *self._journal.contexts()}
        self._contexts = set(self._unread)
        self._met: dict[Topic, Statement] = {}
        self._pause = _RETRIES[0]
        self._adopting = asyncio.Lock()
        self.look = self._tasks.repeat(self._read_indexes, _FIRST_LOOK).set
        self._adopt = self._tasks.repeat(self._adopt_met, DAY)

    def on_statement(self, statement: Record) -> None:
        """A verified record has passed by, anyone's."""
        ours = statement.rater == self._me and not self._card.revoked  # else it is a thief's
        if ours and isinstance(statement, Statement):
            topic = statement.context, statement.subject
            met = self._met.get(topic, statement)
            self._met[topic] = max(met, statement, key=lambda one: one.precedence)
            self._adopt.set()

    def on_rating(self, topic: Topic, history: History) -> None:
        context, _ = topic
        if context not in self._contexts and len(self._contexts) < _MAX_CONTEXTS:
            self._contexts.add(context)
            self._unread.add(context)
            self.look()

    async def take_in(self, words: Section) -> bool:
        """Recover what our bulletin shows, which has more than an index. True unless it failed."""
        news = {topic: word for topic, word in words.items() if self._lacks(topic, word)}
        keys = [make_key(self._network, "subject", subject, context) for context, subject in news]
        readings = await self._reader.read(keys)
        await self._adopt_met()
        for topic, word in news.items():
            if self._company.is_sole_manager:
                await self._redo(topic, word)
            own = self._journal.get(topic)
            ours = word_of(own.history)
            same = (ours.at, ours.withdrawn) == (word.at, word.withdrawn)
            remark = Remark(word.cause or own.remark.cause, word.lasting or own.remark.lasting)
            if same and ours.bad and remark != own.remark:
                self._journal.set_remark(topic, remark)
        await asyncio.sleep(0)
        return all(reading.complete for reading in readings)

    async def _redo(self, topic: Topic, word: Word) -> None:
        """The only server's later statements are lost for good, so it goes by their word."""
        context, subject = topic
        ours = word_of(self._own.history(context, subject))
        if word.accuses and word.at > ours.at:
            ban = Rating(subject, context, 0.0, word.at, cause=word.cause, lasting=word.lasting)
            for _ in range(_TO_OVERTURN):
                await self._outbox.report(ban, keep=keep_for(ban, private=False))
                if word_of(self._own.history(context, subject)).accuses:
                    break
            return
        is_later = (word.at, word.withdrawn) > (ours.at, ours.withdrawn)
        is_retracted = is_later and word.withdrawn and ours.accuses and not word.accuses
        if is_retracted and (retraction := retraction_of(topic, self._journal.get(topic).history)):
            await self._outbox.report(retraction, keep=Keep.BRIEFLY)

    def _lacks(self, topic: Topic, word: Word) -> bool:
        ours = self._own.words.get(topic)
        return ours is None or (ours != word and ours.at <= word.at)

    async def _read_indexes(self) -> float:
        """Our index of each context, once. The reader shows `on_statement` what it finds."""
        if self._unread and self._company.has_managers:
            contexts = sorted(self._unread)
            keys = [make_key(self._network, "rater", self._me, context) for context in contexts]
            readings = zip(contexts, await self._reader.read(keys), strict=True)
            self._unread -= {context for context, reading in readings if reading.complete}
        if self._unread:
            self._pause = min(self._pause * 2, _RETRIES[1])
            return self._pause
        self._pause = _RETRIES[0]
        return DAY

    async def _adopt_met(self) -> float:
        async with self._adopting:
            while self._met:
                await self._outbox.adopt(self._met.popitem()[1])
        return DAY
