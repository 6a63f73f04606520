"""Answers a query: reads its subjects, gives the model a view of each, and runs the model."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import call

from attrs import define
from cachetools import LRUCache

from overlay.host import Host
from overlay.manager.solver import Solved
from overlay.rater.rating_clock import RatingClock
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.store.rating_queries import RatingQueries
from overlay.tasks import each
from protocols.batching import batches
from protocols.limits import MAX_OWN
from protocols.models.base import Model
from protocols.records.history import History
from protocols.records.history_set import Kind
from protocols.records.presence import Presence
from protocols.records.ratings import Topic, canonical_context, check_time
from trustnode.answers import Trust, best_first, candidates, make_trust
from trustnode.node.bans.bans import Bans
from trustnode.node.friends import Friends
from trustnode.node.trust.experience import OwnExperience
from trustnode.node.trust.runner import ModelRunner
from trustnode.node.trust.view import NetworkView, Reads

_CONTEXTS = 16  # whose experience is kept in memory
_SUBJECTS_AT_ONCE = 256


@define(slots=False, kw_only=True)
class Queries:
    _me: str
    _ratings: RatingQueries
    _presence: Presence
    _friends: Friends
    _bans: Bans
    _reader: Reader
    _clock: RatingClock
    _solved: Solved | None
    _host: Host

    def __attrs_post_init__(self) -> None:
        self._experience = LRUCache[str, OwnExperience](_CONTEXTS)
        self._runner = ModelRunner(self._host)

    async def rank(
        self, subjects: Iterable[str], model: Model, context: str, at: float | None
    ) -> list[Trust]:
        await self._clock.check()
        names = candidates(subjects)
        now = self._host.time() if at is None else check_time(at)
        me, foreseen = await self._prepare(canonical_context(context), model)
        answers: dict[str, Trust] = {}

        async def answer(spelled: str) -> None:
            subject = names[spelled]
            view = NetworkView(reads, subject, now=now, model=model, solved=self._solved)
            verdict = await self._runner.run(model.evaluate(view, subject), view.is_heavy)
            trust = make_trust(spelled, model, verdict, view.raters, view.complete)
            entry = self._bans.lists.match(subject, self._host.time())
            if entry and not entry.is_pardon:
                trust = replace(trust, listed=entry.list)
            answers[spelled] = trust

        for batch in batches(list(names), _SUBJECTS_AT_ONCE):
            reads = await self._read_afresh([names[one] for one in batch], me, foreseen)
            await answer(batch[0])  # alone, so that the others find its side reads done
            await each(batch[1:], answer, 4)
        return best_first(answers[spelled] for spelled in names)

    async def read(self, subject: str, context: str) -> Reading:
        """Returns all that was said of a normalised subject, as a model is shown it."""
        reads = await self._read_afresh([subject], OwnExperience(self._ratings, context), {})
        return reads.get("subject", subject)

    def on_rating(self, topic: Topic, history: History) -> None:
        context, subject = topic
        if me := self._experience.get(context):
            me.news[subject] = history
            if len(me.news) > MAX_OWN:  # nobody asks, and reading it anew costs no more
                del self._experience[context]

    def forget(self, topics: Iterable[Topic]) -> None:
        for context, _ in topics:
            self._experience.pop(context, None)

    async def _prepare(
        self, context: str, model: Model
    ) -> tuple[OwnExperience, Mapping[Kind, Sequence[str]]]:
        """Returns our experience, up to date, and the keys that the model expects to read."""
        following = self._bans.following
        ties = (await following.ready()).ties
        me = self._experience.get(context) or OwnExperience(self._ratings, context)
        self._experience[context] = me
        async with self._runner.turn:
            await me.catch_up(self._runner)
            me.presence = self._presence
            me.pinned = self._friends.pinned - following.revoked - self._friends.circle.shut_out
            me.vouched = ties
            foreseen = model.foresee(self._me, me)
            await asyncio.sleep(0)  # with the turn, so that queries asked at once do not add up
        return me, foreseen

    async def _read_afresh(
        self, subjects: Sequence[str], me: OwnExperience, foreseen: Mapping[Kind, Sequence[str]]
    ) -> Reads:
        """Reads the subjects, and the `foreseen` keys in the same round trips."""
        reads = Reads(reader=self._reader, viewer=self._me, me=me)
        steps = [partial(reads.fetch, "subject", subjects, max_age=0)]
        for kind, names in foreseen.items():
            if others := [name for name in names if kind != "subject" or name not in subjects]:
                steps.append(partial(reads.fetch, kind, others, self._reader.side_read_age))
        await each(steps, call, len(steps))
        reads.revoked = self._bans.following.revoked
        reads.void = reads.revoked | self._friends.circle.shut_out
        return reads
