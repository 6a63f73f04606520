"""Storing our delivered statements under our own key too, for models that ask what else we said."""

import asyncio
from itertools import groupby

from attrs import define

from overlay.dht.company import Company
from overlay.dht.service import Dht
from overlay.rater.backoff import FIRST_PAUSE, longer
from overlay.store.journal import Due, Journal
from overlay.tasks import Tasks, delayed
from protocols.limits import HOUR
from protocols.records.keys import make_key

_DELAY = 0.05
_SPACING = 1.0  # a burst of ratings shares one lookup and one commit


@define(slots=False)
class Indexer:
    _me: str
    _network: str
    _journal: Journal
    _dht: Dht
    _company: Company
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._pause = FIRST_PAUSE
        self.wake = delayed(self._tasks.repeat(self._step, _DELAY).set, _DELAY)

    def start_afresh(self) -> None:
        self._pause = FIRST_PAUSE
        self.wake()

    async def flush(self) -> bool:
        """True if our index now has every acknowledged statement."""
        journal = self._journal
        whole = True
        for topics in journal.due(Due.INDEX):
            for context, group in groupby(topics, key=lambda topic: topic[0]):
                statements = [s for topic in group if (s := journal.get(topic).acknowledged)]
                key = make_key(self._network, "rater", self._me, context)
                if await self._dht.store(key, statements):
                    journal.indexed(statements)
                else:
                    whole = False
        return whole

    async def _step(self) -> float:
        if not self._company.has_managers or await self.flush():
            self._pause = FIRST_PAUSE
            await asyncio.sleep(_SPACING)
            return HOUR
        self._pause = longer(self._pause)
        return self._pause
