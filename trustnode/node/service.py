"""A running node's operations. `Node` and the HTTP API are two faces of this."""

import logging
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from attrs import define
from cachetools import LRUCache

from overlay.addresses import Address
from overlay.config import Config
from overlay.host import Host
from overlay.peer import Peer, run_peer
from protocols.addresses import rated_as
from protocols.errors import TrustnodeError
from protocols.hosts import why_it_blocks_nothing
from protocols.models import make_model
from protocols.models.base import Model
from protocols.records.ratings import (
    DEFAULT_CONTEXT,
    canonical_context,
    canonical_subject,
    make_rating,
)
from trustnode.answers import Receipt, Trust, best_first, check_strategy, pick
from trustnode.blocking.blocker import Blocker
from trustnode.blocking.last_known import LastKnown
from trustnode.blocking.lists import Lists
from trustnode.blocking.suspects import Suspects
from trustnode.node.behaviour import History, summarise
from trustnode.node.importing import Imported, import_entries
from trustnode.node.profile import Profile
from trustnode.node.queries import Queries
from trustnode.node.spellings import OwnRatings
from trustnode.node.status import Monitor
from trustnode.node.undelivered import in_words
from trustnode.ratings_file.own import PastRating

_MODELS = 16  # that are kept, with what they remember

log = logging.getLogger("trustnode")


@asynccontextmanager
async def run_service(
    directory: Path, config: Config, model: Model, host: Host
) -> AsyncIterator["Service"]:
    """Starts a peer, and builds on it. What takes long to read is read on a thread."""
    async with run_peer(directory, config, host) as peer:
        me = peer.identity.name
        profile = Profile(peer.notes)
        own = OwnRatings(peer.journal)
        solved = peer.results.solved if config.solve_fctrust else None
        queries = Queries(me, own, profile, peer.reader, peer.dating, host, solved)
        peer.journal.watchers.append(queries.on_rating)
        await own.load(host)

        def pinned() -> frozenset[str]:
            return profile.pinned

        lists = await host.offload(partial(Lists, peer.notes, host.time))
        lists.respell()
        last_known = await host.offload(partial(LastKnown, peer.notes, me, pinned))
        sources = peer.notes, peer.journal, peer.holdings, peer.reader
        suspects = await host.offload(partial(Suspects, me, queries.ask, *sources, host))
        parts = peer.journal, peer.company, peer.dht, host, config.network
        blocker = Blocker(lists, suspects, last_known, queries.ask, pinned, *parts)
        monitor = Monitor(peer, model.name)
        service = Service(
            directory, profile, lists, blocker, monitor, peer, model, queries, own, suspects
        )
        try:
            yield service
        finally:
            service.running = False
            suspects.save()


@define(slots=False)
class Service:
    directory: Path
    profile: Profile
    lists: Lists
    blocker: Blocker
    monitor: Monitor
    peer: Peer
    _default_model: Model
    _queries: Queries
    _own: OwnRatings
    _suspects: Suspects

    def __attrs_post_init__(self) -> None:
        self.running = True
        self._me = self.peer.identity.name
        self._host = self.peer.host
        self._models = LRUCache[object, Model](_MODELS)

    async def report(
        self,
        subject: str,
        score: float,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        rate: float | None = None,
        place: str | None = None,
    ) -> Receipt:
        weight = self.profile.presence.weight(place)
        when = self._host.time() if at is None else at
        rating = make_rating(self._me, subject, score, context, when, rate, weight)
        with self._call("report"):
            sequence, replicas, reason = await self.peer.outbox.report(rating, at is not None)
        words = reason and in_words(reason, self.peer.upkeep.diagnosis())
        sequence += self._own.under_other_names(rating.context, rating.subject)
        if warning := why_it_blocks_nothing(rating.subject):
            log.warning("the rating of %r has no effect on blocking: %s", rating.subject, warning)
        return Receipt(rating.subject, rating.context, sequence, replicas, words, warning)

    async def import_ratings(self, ratings: list[PastRating], dry_run: bool = False) -> Imported:
        await self.peer.dating.check()
        return await import_entries(self._me, self._host.time(), self.peer.outbox, ratings, dry_run)

    def model(self, model: str | Model | None, parameters: Mapping[str, object]) -> Model:
        """The same object for the same choice, so that what a model remembers is found again."""
        model = self._default_model if model is None else model
        if parameters or not isinstance(model, str):
            made = make_model(model, parameters)
            return self._models.setdefault((type(made), repr(made)), made) if parameters else made
        return self._models.get(model) or self._models.setdefault(model, make_model(model, {}))

    async def rank(
        self, subjects: Iterable[str], model: Model, context: str, at: float | None
    ) -> list[Trust]:
        with self._call("trust"):
            answers = await self._queries.ask(subjects, model, context, at)
        return best_first(self._listed(trust, canonical_context(context)) for trust in answers)

    async def choose(
        self, subjects: Iterable[str], strategy: str, model: Model, context: str, at: float | None
    ) -> str:
        check_strategy(strategy)
        return pick(await self.rank(subjects, model, context, at), strategy, self._host.random)

    async def history(self, subject: str, context: str = DEFAULT_CONTEXT) -> History:
        """What a subject's raters signed, before any model."""
        subject = canonical_subject(subject)
        context = canonical_context(context)
        shelf, complete = await self._queries.read(subject, context)
        return await self._host.offload(partial(summarise, subject, context, shelf, complete))

    async def resolve(self, address: Address) -> list[Address]:
        return await self._host.resolve(address)

    def _listed(self, trust: Trust, context: str) -> Trust:
        self._suspects.remember(rated_as(trust.subject), context, trust.raters > 0)
        entry = self.lists.match(trust.subject, self._host.time())
        return replace(trust, listed=entry.list) if entry else trust

    @contextmanager
    def _call(self, operation: str) -> Iterator[None]:
        """Times a call, and says so if the node was closed under it."""
        try:
            with self.peer.stats.timing(operation):
                yield
        except Exception:
            if self.running:
                raise
        if not self.running:
            raise TrustnodeError(f"the node was closed during {operation}")
