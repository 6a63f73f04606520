"""Taking back our own ratings that the network holds and this store lacks, as after a restore.

Without that they would expire, since only their rater can sign them anew.
"""

from overlay.dht.service import Dht
from overlay.rater.outbox import Outbox
from overlay.reader.reader import Reader
from overlay.store.journal import Journal, Topic
from overlay.tasks import Tasks
from protocols.limits import DAY
from protocols.records.keys import make_key
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT
from protocols.records.statement import Statement

_FIRST_LOOK = 2.0  # seconds after the start, so that joining is not held up
_RETRIES = (5.0, 3600.0)  # the first pause and the longest
_MAX_CONTEXTS = 256


class Recovery:
    def __init__(
        self, dht: Dht, journal: Journal, reader: Reader, outbox: Outbox, tasks: Tasks
    ) -> None:
        self._dht = dht
        self._journal = journal
        self._reader = reader
        self._outbox = outbox
        self._unread = {DEFAULT_CONTEXT, BITTORRENT, *journal.contexts()}
        self._contexts = set(self._unread)
        self._met: dict[Topic, Statement] = {}
        self._pause = _RETRIES[0]
        self._look = tasks.repeat(self._read_indexes, _FIRST_LOOK)
        self._adopt = tasks.repeat(self._adopt_met, DAY)
        journal.watchers.append(lambda topic, history: self._use(topic[0]))
        outbox.watchers.append(self._look.set)

    def notice(self, statement: Statement) -> None:
        """A verified statement has passed by, anyone's."""
        if statement.rater == self._dht.identity.name:
            topic = statement.context, statement.subject
            met = self._met.get(topic, statement)
            self._met[topic] = max(met, statement, key=lambda one: one.precedence)
            self._adopt.set()

    def _use(self, context: str) -> None:
        if context not in self._contexts and len(self._contexts) < _MAX_CONTEXTS:
            self._contexts.add(context)
            self._unread.add(context)
            self._look.set()

    async def _read_indexes(self) -> float:
        """Our index of each context, once. The reader shows `notice` what it finds."""
        dht = self._dht
        if self._unread and dht.has_managers:
            contexts = sorted(self._unread)
            keys = [make_key(dht.config.network, "rater", dht.identity.name, c) for c in contexts]
            readings = zip(contexts, await self._reader.read(keys), strict=True)
            self._unread -= {context for context, reading in readings if reading.complete}
        if self._unread:
            self._pause = min(self._pause * 2, _RETRIES[1])
            return self._pause
        self._pause = _RETRIES[0]
        return DAY

    async def _adopt_met(self) -> float:
        while self._met:
            await self._outbox.adopt(self._met.popitem()[1])
        return DAY
