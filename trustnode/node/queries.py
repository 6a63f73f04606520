"""A running node as the viewer of its models: what only it knows, and its queries."""

import asyncio
from collections.abc import Iterable
from typing import Any, TypeVar

from overlay.manager.solver import Solved
from overlay.peer import Peer
from overlay.reader.reader import Reading
from overlay.store.journal import Topic
from overlay.tasks import each
from protocols.addresses import rated_as
from protocols.batching import batches
from protocols.errors import InvalidInput, shown
from protocols.identity import as_peer_id
from protocols.models.base import Model
from protocols.records.history import History
from protocols.records.presence import Presence, check_visit
from protocols.records.ratings import canonical_context, canonical_subject, check_time
from trustnode.answers import Trust, candidates, make_trust
from trustnode.node.spellings import OwnRatings
from trustnode.node.view import NodeView, OwnExperience, Query, evaluate

T = TypeVar("T")

_CACHED = 16  # models and contexts
_SUBJECTS_AT_ONCE = 256


class Viewer:
    def __init__(self, peer: Peer, solved: Solved | None) -> None:
        notes = peer.database.notes
        self.pinned = frozenset(notes("pin"))
        self.presence = Presence(notes("stay"))
        self._encounters = Presence(encounters=notes("encounter"))  # as the store spells them
        for subject, places in self._encounters.encounters.items():
            for place, seconds in places.items():
                self.presence.add(place, seconds, rated_as(subject))
        self.own = OwnRatings(peer.journal)
        self._peer, self._solved = peer, solved
        self._experience: dict[str, OwnExperience] = {}
        self._turn = asyncio.Lock()
        peer.journal.watchers.append(self._on_rating)

    async def load(self) -> None:
        await self.own.load(self._peer.dht.host)

    async def ask(
        self, subjects: Iterable[str], model: Model, context: str, at: float | None
    ) -> list[Trust]:
        peer = self._peer
        await peer.dating.check()
        subjects, now, context = candidates(subjects), self.when(at), canonical_context(context)
        me = self._experience.get(context) or OwnExperience(self.own, context)
        keep_recent(self._experience, context, me)
        async with self._turn:
            me.catch_up()
            me.pinned, me.presence = self.pinned, self.presence
        answers: dict[str, Trust] = {}

        async def answer(spelled: str) -> None:
            subject = rated_as(spelled)
            view = NodeView(query, subject, now, model, self._solved)
            verdict = await evaluate(model, view, subject, peer, self._turn)
            answers[spelled] = make_trust(spelled, model, verdict, view.raters, view.complete)
            if len(answers) % 8 == 0:
                await asyncio.sleep(0)

        for batch in batches(subjects, _SUBJECTS_AT_ONCE):
            query = Query(peer, me, context, batch)
            await query.fetch("subject", [rated_as(name) for name in batch], max_age=0)
            await answer(batch[0])  # alone, so that the others find its side reads done
            await each(batch[1:], answer, 4)
        return [answers[subject] for subject in subjects]

    async def read(self, subject: str, context: str) -> Reading:
        """All that was said of a subject, as a model is shown it."""
        me = OwnExperience(self.own, context)
        me.pinned = self.pinned
        query = Query(self._peer, me, context, [subject])
        await query.fetch("subject", [rated_as(subject)], max_age=0)
        return query.readings["subject"][rated_as(subject)]

    def when(self, at: float | None) -> float:
        return self._peer.dht.host.time() if at is None else check_time(at)

    def set_pin(self, rater: str, pinned: bool) -> None:
        rater = canonical_subject(rater, "rater")
        if as_peer_id(rater) is None:
            raise InvalidInput(f"a rater is a peer ID of 40 hex digits, not {shown(rater)}")
        self._peer.database.note("pin", rater, pinned or None)
        self.pinned = frozenset(self._peer.database.notes("pin"))

    def record_stay(self, place: str, seconds: float) -> None:
        place, seconds, _ = check_visit(place, seconds)
        self.presence.add(place, seconds)
        self._peer.database.note("stay", place, self.presence.stays[place])

    def record_encounter(self, subject: str, place: str, seconds: float) -> None:
        place, seconds, _ = check_visit(place, seconds)
        subject = rated_as(canonical_subject(subject))
        self.presence.add(place, seconds, subject)
        self._encounters.add(place, seconds, subject)
        self._peer.database.note("encounter", subject, self._encounters.encounters[subject])

    def _on_rating(self, topic: Topic, history: History) -> None:
        context, subject = topic
        if me := self._experience.get(context):
            subject = rated_as(subject)
            respelled = self.own.under_other_names(context, subject)
            me.news[subject] = self.own.history(context, subject) if respelled else history


def keep_recent(cache: dict[Any, T], key: object, value: T) -> T:
    cache.pop(key, None)
    cache[key] = value
    if len(cache) > _CACHED:
        del cache[next(iter(cache))]
    return value
