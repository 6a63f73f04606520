"""How a model sees a node: its own experience from the store, and the rest from the DHT."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Generator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Generic, TypeVar

from overlay.host import Host
from overlay.manager.solver import Solved
from overlay.peer import Peer
from overlay.reader.reader import Reading
from protocols.errors import InvalidInput
from protocols.limits import MAX_INDEXED, MAX_OWN
from protocols.models.base import Experience, Model, Verdict, View
from protocols.models.workload import workload
from protocols.records.history import History
from protocols.records.keys import Kind
from protocols.records.presence import Presence
from protocols.records.ratings import Rating
from protocols.records.shelf import Shelf, most_recent
from trustnode.node.spellings import OwnRatings, Shelves

T = TypeVar("T")

_LIGHT = 2000  # the workload that one answer may put on the loop; the rest goes to a thread
_OWN_ON_LOOP = 256  # of the node's own histories, the most that are unpacked on the loop


class OwnExperience(Experience):
    """A snapshot. The node replaces `own` between a model's steps, and never alters it."""

    def __init__(self, ratings: OwnRatings, context: str) -> None:
        self.own = Shelf()
        self.loaded = False
        self.pinned = frozenset()
        self.presence = Presence()
        self.cache = {}
        self.news: dict[str, History] = {}
        self._ratings, self._context = ratings, context
        self._dealings: dict[str | None, list[Rating]] = {}

    async def load(self, peer: Peer) -> None:
        """Read `own` from the store: on a thread, if there is much of it."""
        read = partial(self._ratings.histories, self._context)
        beyond = "SELECT 1 FROM own WHERE context = ? LIMIT 1 OFFSET ?"
        much = peer.database.rows(beyond, self._context, _OWN_ON_LOOP)
        self.own = Shelf(await _on_thread(peer.dht.host, read) if much else read())
        self.loaded = True
        self.catch_up()

    def catch_up(self) -> None:
        if self.loaded and self.news:
            self.own = most_recent(self.own | self.news, MAX_OWN)
            self.news, self._dealings = {}, {}

    def dealings(self, subject: str | None = None) -> Sequence[Rating]:
        if subject is not None:
            return self._ratings.dealings(self._context, subject)
        if None not in self._dealings:
            self._dealings[None] = self._ratings.dealings(self._context, None)
        return self._dealings[None]

    def history(self, subject: str) -> History | None:
        if self.loaded and (subject in self.own or len(self.own) < MAX_OWN):
            return self.own.get(subject)
        history = self._ratings.history(self._context, subject)
        return history if history.ratings else None


class Query:
    """The reads of one `trust` or `rank`. Within it each key is read once."""

    def __init__(self, peer: Peer, me: OwnExperience, context: str, asked: Sequence[str]) -> None:
        """`asked` has its subjects as the user spelled them."""
        self.shelves = Shelves(peer, context, asked, me.pinned)
        self.peer, self.me, self.context = peer, me, context
        self.viewer = peer.dht.identity.name
        self.readings: dict[Kind, dict[str, Reading]] = {"subject": {}, "rater": {}}

    async def fetch(self, kind: Kind, names: Sequence[str], max_age: float) -> None:
        readings = self.readings[kind]
        names = [name for name in dict.fromkeys(names) if name not in readings]
        if kind == "rater" and self.viewer in names:  # our index may lag; we do not
            names.remove(self.viewer)
            own = self.me.own
            shelf = own.derive("index", lambda: most_recent(own, MAX_INDEXED))
            readings[self.viewer] = Reading(shelf, True)
        for name, reading in zip(names, await self.shelves.read(kind, names, max_age), strict=True):
            readings.setdefault(
                name, self._with_mine(name, reading) if kind == "subject" else reading
            )

    def _with_mine(self, subject: str, reading: Reading) -> Reading:
        """Our own ratings count at once, delivered or not."""
        shelf, mine = reading.shelf, self.me.history(subject)
        published = shelf.get(self.viewer)
        if mine is None or mine == published or (published and published.ratings > mine.ratings):
            return reading
        merged = shelf.derive(("mine", mine), lambda: Shelf(shelf | {self.viewer: mine}))
        return reading._replace(shelf=merged)


class NodeView(View):
    me: OwnExperience

    def __init__(
        self, query: Query, subject: str, now: float, model: Model, solved: Solved | None
    ) -> None:
        reading = query.readings["subject"][subject]
        super().__init__(query.viewer, query.me, now, model.reads)
        self.raters, self.complete = len(reading.shelf), reading.complete
        self._query, self._solved = query, solved
        self._model = model
        self._workload = 0

    @property
    def heavy(self) -> bool:
        """Whether the model has been shown too much to go on computing on the loop."""
        return self._workload > _LIGHT

    async def solved(self, model: Model, subject: str) -> float | None:
        if self._solved is None or subject in self._query.shelves.joined:
            return None
        asking = _OnLoop[float | None](partial(self._solved, model, subject, self._query.context))
        return await asking

    async def _load(self, kind: Kind, names: list[str]) -> list[Shelf]:
        known = self._query.readings[kind]
        if not known.keys() >= set(names):
            age = self._query.peer.reader.side_read_age
            await _OnLoop(partial(self._query.fetch, kind, names, age))
        readings = [known[name] for name in names]
        self.complete &= all(reading.complete for reading in readings)
        shelves = [reading.shelf for reading in readings]
        await self._weigh(shelves)
        return shelves

    async def _weigh(self, shelves: list[Shelf]) -> None:
        """End the step if these shelves make the view heavy, so that a thread takes the next."""
        if self.heavy:
            return
        for shelf in shelves:
            self._workload += workload(self._model, shelf)
            if self.heavy:
                await _OnLoop(partial(asyncio.sleep, 0))
                return


class _OnLoop(Generic[T]):
    """What a model awaits. It is handed to `evaluate`, since the model may be on another thread."""

    def __init__(self, work: Callable[[], Awaitable[T]]) -> None:
        self.work = work

    def __await__(self) -> Generator["_OnLoop[T]", T, T]:
        return (yield self)


async def evaluate(
    model: Model, view: NodeView, subject: str, peer: Peer, turn: asyncio.Lock
) -> Verdict:
    """Run a model step by step, one step of one model at a time: its caches have no locks."""
    async with turn:
        if not view.me.loaded:
            await view.me.load(peer)
    coroutine = model.evaluate(view, subject)
    answer: object = None
    try:
        while True:
            async with turn:
                if view.heavy:
                    result = await _on_thread(peer.dht.host, partial(_step, coroutine, answer))
                else:
                    result = _step(coroutine, answer)
                    await asyncio.sleep(0)  # holding the turn, so that light steps do not add up
            if not isinstance(result, _OnLoop):
                return result
            answer = await result.work()
    finally:
        with suppress(ValueError):  # cancelled twice, with its thread still at work
            coroutine.close()


async def _on_thread(host: Host, work: Callable[[], T]) -> T:
    """Even if cancelled it waits for the thread, so that the caller's turn covers all the work."""
    running = host.offload(work)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        await asyncio.wait([running])
        raise


def _step(coroutine: Coroutine[Any, Any, Verdict], answer: object) -> "Verdict | _OnLoop[Any]":
    try:
        request = coroutine.send(answer)
    except StopIteration as done:
        verdict: Verdict = done.value
        return verdict
    if not isinstance(request, _OnLoop):
        coroutine.close()
        raise InvalidInput("a model may await nothing but its view")
    return request
