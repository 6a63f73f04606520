"""This node's opinions, kept in step with its journal."""

from collections.abc import Sequence
from functools import partial

from overlay.host import Host
from overlay.pacing import in_turns
from overlay.store.journal import Due, Journal
from overlay.store.rating_queries import RatingQueries
from overlay.tasks import Watchers
from protocols.records.history import History
from protocols.records.opinions import Opinions, opinion_of
from protocols.records.ratings import Topic

_AT_ONCE = 256  # opinions between two turns of the loop


class OwnOpinions(Opinions):
    def __init__(self, journal: Journal, ratings: RatingQueries, now: float) -> None:
        """Blocks while it reads the recent histories."""
        super().__init__()
        self.watchers = Watchers[Sequence[Topic]]()  # told of every change
        self.public_watchers = Watchers[()]()  # and of those that friends may see
        self._journal = journal
        for topic, history, remark, published in ratings.recent(now):
            self.put(topic, opinion_of(history, remark), published)
        journal.watchers.append(self._on_rating)

    def forget(self, topics: Sequence[Topic]) -> None:
        for topic in topics:
            self.drop(topic)
        self.watchers.notify(topics)

    async def forget_faded(self, now: float, host: Host) -> None:
        """Drops from memory the accusations that weigh nothing, as a restart would."""
        before = self.copy()
        async for topic in in_turns(await host.offload(partial(before.faded, now)), _AT_ONCE):
            if self.get(topic) is before.get(topic):  # else it is new
                self.forget([topic])

    def _on_rating(self, topic: Topic, history: History) -> None:
        own = self._journal.get(topic)
        published = own.due != Due.PRIVATE
        self.watchers.notify(self.put(topic, opinion_of(history, own.remark), published))
        if published:
            self.public_watchers.notify()
