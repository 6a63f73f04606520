"""What a model is shown of the node's own ratings, in one context."""

from collections.abc import Sequence
from functools import partial

from overlay.rater.own import OwnRatings
from protocols.limits import MAX_OWN
from protocols.models.base import Experience
from protocols.records.history import History
from protocols.records.ratings import Rating
from protocols.records.shelf import most_recent
from trustnode.node.runner import Runner

_ON_LOOP = 256  # the most histories that are unpacked on the loop


class OwnExperience(Experience):
    """A snapshot. The node replaces `own` between a model's steps, and never alters it."""

    def __init__(self, ratings: OwnRatings, context: str) -> None:
        super().__init__()
        self.loaded = False
        self.news: dict[str, History] = {}
        self._ratings = ratings
        self._context = context
        self._dealings: dict[str | None, list[Rating]] = {}

    async def load(self, runner: Runner) -> None:
        """Read `own` from the store: on a thread, if there is much of it."""
        read = partial(self._ratings.histories, self._context)
        much = self._ratings.has_more_than(_ON_LOOP, self._context)
        self.own = await runner.on_thread(read) if much else read()
        self.loaded = True
        self.catch_up()

    def catch_up(self) -> None:
        if self.loaded and self.news:
            self.own = most_recent({**self.own.whole, **self.news}, MAX_OWN)
            self.news = {}
            self._dealings = {}

    def dealings(self, subject: str | None = None) -> Sequence[Rating]:
        if subject is not None:
            return self._ratings.dealings(self._context, subject)
        if None not in self._dealings:
            self._dealings[None] = self._ratings.dealings(self._context, None)
        return self._dealings[None]

    def history(self, subject: str) -> History | None:
        own = self.own.whole
        if self.loaded and (subject in own or len(own) < MAX_OWN):
            return own.get(subject)
        history = self._ratings.history(self._context, subject)
        return history if history.ratings else None
