"""A query's way: read its subjects, give the model a view of each, and run the model."""

import asyncio
from collections.abc import Iterable, Sequence

from attrs import define
from cachetools import LRUCache

from overlay.host import Host
from overlay.manager.solver import Solved
from overlay.rater.dating import Dating
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.store.journal import Topic
from overlay.tasks import each
from protocols.addresses import rated_as
from protocols.batching import batches
from protocols.models.base import Model
from protocols.records.history import History
from protocols.records.ratings import canonical_context, check_time
from trustnode.answers import Trust, candidates, make_trust
from trustnode.node.experience import OwnExperience
from trustnode.node.profile import Profile
from trustnode.node.runner import Runner
from trustnode.node.spellings import OwnRatings, Shelves
from trustnode.node.view import NetworkView, Reads

_CONTEXTS = 16  # whose experience is kept in memory
_SUBJECTS_AT_ONCE = 256


@define(slots=False)
class Queries:
    _me: str
    _own: OwnRatings
    _profile: Profile
    _reader: Reader
    _dating: Dating
    _host: Host
    _solved: Solved | None

    def __attrs_post_init__(self) -> None:
        self._experience = LRUCache[str, OwnExperience](_CONTEXTS)
        self._runner = Runner(self._host)

    async def ask(
        self, subjects: Iterable[str], model: Model, context: str, at: float | None
    ) -> list[Trust]:
        await self._dating.check()
        subjects = candidates(subjects)
        now = self._host.time() if at is None else check_time(at)
        context = canonical_context(context)
        me = self._experience.get(context) or OwnExperience(self._own, context)
        self._experience[context] = me
        async with self._runner.turn:
            me.catch_up()
            me.pinned = self._profile.pinned
            me.presence = self._profile.presence
        answers: dict[str, Trust] = {}

        async def answer(spelled: str) -> None:
            subject = rated_as(spelled)
            view = NetworkView(reads, subject, now, model, self._solved)
            async with self._runner.turn:
                if not me.loaded:
                    await me.load(self._runner)
            verdict = await self._runner.run(model.evaluate(view, subject), view.is_heavy)
            answers[spelled] = make_trust(spelled, model, verdict, view.raters, view.complete)
            if len(answers) % 8 == 0:
                await asyncio.sleep(0)

        for batch in batches(subjects, _SUBJECTS_AT_ONCE):
            reads = await self._read_afresh(batch, context, me)
            await answer(batch[0])  # alone, so that the others find its side reads done
            await each(batch[1:], answer, 4)
        return [answers[subject] for subject in subjects]

    async def read(self, subject: str, context: str) -> Reading:
        """All that was said of a subject, as a model is shown it."""
        reads = await self._read_afresh([subject], context, OwnExperience(self._own, context))
        return reads.readings["subject"][rated_as(subject)]

    def on_rating(self, topic: Topic, history: History) -> None:
        context, subject = topic
        self._own.note(context, subject)
        if me := self._experience.get(context):
            subject = rated_as(subject)
            respelled = self._own.under_other_names(context, subject)
            me.news[subject] = self._own.history(context, subject) if respelled else history

    async def _read_afresh(self, asked: Sequence[str], context: str, me: OwnExperience) -> Reads:
        shelves = Shelves(self._reader, self._host, context, asked, self._profile.pinned)
        reads = Reads(shelves, self._me, me)
        await reads.fetch("subject", [rated_as(name) for name in asked], max_age=0)
        return reads
