"""A query's way: read its subjects, give the model a view of each, and run the model."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from operator import call

from attrs import define
from cachetools import LRUCache

from overlay.host import Host
from overlay.manager.solver import Solved
from overlay.rater.dating import Dating
from overlay.rater.own import OwnRatings
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.tasks import each
from protocols.addresses import rated_as
from protocols.batching import batches
from protocols.limits import MAX_OWN
from protocols.models.base import Model
from protocols.records.history import History
from protocols.records.ratings import Topic, canonical_context, check_time
from protocols.records.shelf import Kind
from trustnode.answers import Trust, candidates, make_trust
from trustnode.blocking.following import Following
from trustnode.node.experience import OwnExperience
from trustnode.node.friends import Friends
from trustnode.node.profile import Profile
from trustnode.node.runner import Runner
from trustnode.node.spellings import Shelves
from trustnode.node.view import NetworkView, Reads

_CONTEXTS = 16  # whose experience is kept in memory
_SUBJECTS_AT_ONCE = 256


@define(slots=False)
class Queries:
    _me: str
    _own: OwnRatings
    _profile: Profile
    _friends: Friends
    _following: Following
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
        ties = (await self._following.ready()).ties
        me = self._experience.get(context) or OwnExperience(self._own, context)
        self._experience[context] = me
        async with self._runner.turn:
            me.catch_up()
            me.presence = self._profile.presence
            if not me.loaded:
                await me.load(self._runner)
            me.pinned = self._friends.pinned - self._following.revoked
            me.vouched = ties
            foreseen = model.foresee(self._me, me)
            await asyncio.sleep(0)  # with the turn, so that queries asked at once do not add up
        answers: dict[str, Trust] = {}

        async def answer(spelled: str) -> None:
            subject = rated_as(spelled)
            view = NetworkView(reads, subject, now, model, self._solved)
            verdict = await self._runner.run(model.evaluate(view, subject), view.is_heavy)
            answers[spelled] = make_trust(spelled, model, verdict, view.raters, view.complete)
            if len(answers) % 8 == 0:
                await asyncio.sleep(0)

        for batch in batches(subjects, _SUBJECTS_AT_ONCE):
            reads = await self._read_afresh(batch, context, me, foreseen)
            await answer(batch[0])  # alone, so that the others find its side reads done
            await each(batch[1:], answer, 4)
        return [answers[subject] for subject in subjects]

    async def read(self, subjects: Sequence[str], context: str) -> list[Reading]:
        """All that was said of these subjects, as a model is shown it."""
        reads = await self._read_afresh(subjects, context, OwnExperience(self._own, context), {})
        return [reads.get("subject", rated_as(subject)) for subject in subjects]

    def on_rating(self, topic: Topic, history: History) -> None:
        context, subject = topic
        if me := self._experience.get(context):
            subject = rated_as(subject)
            respelled = self._own.under_other_names(context, subject)
            me.news[subject] = self._own.history(context, subject) if respelled else history
            if len(me.news) > MAX_OWN:  # nobody asks, and reading it anew costs no more
                del self._experience[context]

    def forget(self, topics: Iterable[Topic]) -> None:
        for context, _ in topics:
            self._experience.pop(context, None)

    async def _read_afresh(
        self,
        asked: Sequence[str],
        context: str,
        me: OwnExperience,
        foreseen: Mapping[Kind, Sequence[str]],
    ) -> Reads:
        """What the model is `foreseen` to read comes along, in the same round trips."""
        shelves = Shelves(self._reader, self._host, context, asked, self._friends.pinned)
        reads = Reads(shelves, self._me, me)
        subjects = dict.fromkeys(map(rated_as, asked))
        steps = [partial(reads.fetch, "subject", list(subjects), max_age=0)]
        for kind, names in foreseen.items():
            if others := [name for name in names if kind != "subject" or name not in subjects]:
                steps.append(partial(reads.fetch, kind, others, shelves.side_read_age))
        await each(steps, call, len(steps))
        reads.revoked = self._following.revoked
        return reads
