"""Shows a model the node's own ratings in one context."""

from collections.abc import Sequence
from functools import partial

from overlay.store.rating_queries import RatingQueries
from protocols.limits import MAX_OWN
from protocols.models.base import Experience
from protocols.records.history import History
from protocols.records.history_set import most_recent
from protocols.records.ratings import Rating
from trustnode.node.trust.runner import ModelRunner

_ON_LOOP = 256  # the most histories that are unpacked on the loop


class OwnExperience(Experience):
    """`own` is a snapshot, which the node replaces between a model's steps and never alters."""

    def __init__(self, ratings: RatingQueries, context: str) -> None:
        super().__init__()
        self.loaded = False
        self.news: dict[str, History] = {}  # by subject, since the last `catch_up`
        self._ratings = ratings
        self.context = context
        self._dealings: list[Rating] | None = None

    async def catch_up(self, runner: ModelRunner) -> None:
        """Brings `own` up to date. The first call reads the store, on a thread if it has much."""
        if not self.loaded:
            read = partial(self._ratings.histories, self.context)
            much = self._ratings.has_more_than(_ON_LOOP, self.context)
            self.own = await runner.on_thread(read) if much else read()
            self.loaded = True
        if self.news:
            self.own = most_recent({**self.own.whole, **self.news}, MAX_OWN)
            self.news = {}
            self._dealings = None

    def dealings(self, subject: str | None = None) -> Sequence[Rating]:
        if subject is not None:
            return self._ratings.dealings(self.context, subject)
        if self._dealings is None:
            self._dealings = self._ratings.dealings(self.context, None)
        return self._dealings

    def history(self, subject: str) -> History | None:
        own = self.own.whole
        if self.loaded and (subject in own or len(own) < MAX_OWN):
            return own.get(subject)
        history = self._ratings.history(self.context, subject)
        return history if history.ratings else None
