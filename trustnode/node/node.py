"""A peer of the network, to embed in an asyncio program."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self

from overlay.addresses import show
from overlay.config import DEFAULT_NETWORK, make_config
from overlay.host import Host
from overlay.limits import DEFAULT_QUOTA_MB
from overlay.manager import solver
from overlay.peer import Peer, run_peer
from overlay.rater.outbox import NO_MANAGER
from overlay.store.datadir import default_data_dir, user_path
from protocols.addresses import rated_as
from protocols.errors import TrustnodeError
from protocols.hosts import why_it_blocks_nothing
from protocols.limits import DEFAULT_IDENTITY_WORK
from protocols.models import make_model
from protocols.models.base import Model
from protocols.records.ratings import (
    DEFAULT_CONTEXT,
    canonical_context,
    canonical_subject,
    check_time,
    make_rating,
)
from trustnode.answers import Receipt, Trust, best_first, check_strategy, pick
from trustnode.blocking.blocker import Blocker
from trustnode.blocking.lists import ALLOW, DENY, Entry
from trustnode.blocking.ruling import Ruling
from trustnode.node.queries import Viewer, keep_recent
from trustnode.node.status import status_of

log = logging.getLogger("trustnode")


class Node:
    """Use it as `async with Node(...) as node`. It runs on the caller's loop.

    `data_dir` holds the identity and the store, and is created at first use. Entering returns once
    the node has joined the network, or once a first attempt has failed; it keeps trying.
    """

    def __init__(
        self,
        data_dir: str | os.PathLike[str] | None = None,
        *,
        listen: str = "0.0.0.0:0",
        bootstrap: Iterable[str] = (),
        network: str = DEFAULT_NETWORK,
        network_key: str | None = None,
        identity_work: int = DEFAULT_IDENTITY_WORK,
        client: bool = False,
        advertise: str | None = None,
        quota_mb: float = DEFAULT_QUOTA_MB,
        model: str | Model | None = None,
        solve_fctrust: bool = False,
    ) -> None:
        self._directory = default_data_dir() if data_dir is None else user_path(data_dir)
        self._config = make_config(
            listen, bootstrap, network, network_key, identity_work, client, advertise, quota_mb
        )
        self._default_model = make_model(model, {})
        self._solves = solve_fctrust
        self._make_host = Host
        self._models: dict[object, Model] = {}
        self._running: Peer | None = None
        self._names: tuple[str, str] | None = None
        self._exit = AsyncExitStack()

    async def __aenter__(self) -> Self:
        if self._running:
            raise TrustnodeError("this node is already running")
        async with AsyncExitStack() as stack:
            starting = run_peer(self._directory, self._config, self._make_host())
            peer = await stack.enter_async_context(starting)
            self._viewing = Viewer(peer, solver.attach(peer) if self._solves else None)
            await self._viewing.load()
            blocker = partial(Blocker, peer, self._viewing.ask, lambda: self._viewing.pinned)
            self._blocking = await peer.dht.host.offload(blocker)
            self._blocking.lists.respell()
            stack.callback(self._blocking.suspects.save)
            self._running, self._names = peer, (peer.dht.identity.name, show(peer.address))
            self._exit = stack.pop_all()
        return self

    async def __aexit__(self, *error: object) -> None:
        self._running = None
        await self._exit.aclose()

    @property
    def id(self) -> str:
        """The peer ID in hex: this node's name as a rater, and as a subject."""
        return self._started[0]

    @property
    def address(self) -> str:
        """`host:port`, for others to bootstrap from."""
        return self._started[1]

    async def report(
        self,
        subject: str,
        score: float,
        *,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        rate: float | None = None,
        place: str | None = None,
    ) -> Receipt:
        """Record how a dealing went, from 0 to 1, and publish it. `rate` and `place` feed STTM."""
        peer, weight = self._peer, self._viewer.presence.weight(place)
        rating = make_rating(self.id, subject, score, context, self._viewer.when(at), rate, weight)
        with self._call("report"):
            sequence, replicas, reason = await peer.outbox.report(rating, at is not None)
        if reason == NO_MANAGER and (cause := peer.upkeep.diagnosis()):
            reason = f"{reason}: {cause}"
        sequence += self._viewer.own.under_other_names(rating.context, rating.subject)
        if warning := why_it_blocks_nothing(rating.subject):
            log.warning("the rating of %r has no effect on blocking: %s", rating.subject, warning)
        return Receipt(rating.subject, rating.context, sequence, replicas, reason, warning)

    async def trust(
        self,
        subject: str,
        *,
        model: str | Model | None = None,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        **parameters: object,
    ) -> Trust:
        """How far this node trusts `subject`. Further keywords are the model's parameters."""
        return (await self._answer([subject], self._model(model, parameters), context, at))[0]

    async def rank(
        self,
        subjects: Iterable[str],
        *,
        model: str | Model | None = None,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        **parameters: object,
    ) -> list[Trust]:
        """The trust in each subject, best first. Allowed subjects lead, and denied ones trail."""
        return best_first(await self._answer(subjects, self._model(model, parameters), context, at))

    async def choose(
        self,
        subjects: Iterable[str],
        *,
        strategy: str = "best",
        model: str | Model | None = None,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        **parameters: object,
    ) -> str:
        """The most trusted subject or, with "proportional", one drawn in proportion to trust."""
        check_strategy(strategy)
        ranked = await self.rank(subjects, model=model, context=context, at=at, **parameters)
        return pick(ranked, strategy, self._peer.dht.host.random)

    @property
    def pinned(self) -> frozenset[str]:
        _ = self._started  # like the ID, it can still be read after closing
        return self._viewing.pinned

    def pin(self, rater: str) -> None:
        """Vouch for the honesty of this peer's ratings."""
        self._viewer.set_pin(rater, True)

    def unpin(self, rater: str) -> None:
        self._viewer.set_pin(rater, False)

    @property
    def lists(self) -> list[Entry]:
        """The entries of the allow and deny lists that have not expired."""
        return self._blocker.lists.current()

    def allow(self, target: str, *, note: str = "", expires: float | None = None) -> None:
        """Prefer, and never block, this subject, address or range."""
        self._blocker.lists.add(ALLOW, target, note, expires)

    def deny(self, target: str, *, note: str = "", expires: float | None = None) -> None:
        """Always block, and never choose, this subject, address or range."""
        self._blocker.lists.add(DENY, target, note, expires)

    def unlist(self, target: str) -> None:
        self._blocker.lists.remove(target)

    async def blocked(
        self, subject: str, *, context: str | None = None, at: float | None = None
    ) -> Ruling:
        """Whether to refuse `subject`, and why. By default, by BitTorrent and plain ratings."""
        at = None if at is None else check_time(at)
        return await self._blocker.rule(canonical_subject(subject), context, at)

    async def blocklist(self, *, context: str | None = None) -> list[Ruling]:
        """Every blocked address or range that this node can find, in order.

        Where managers are out of reach, the last known rulings stand in, and are not `complete`.
        """
        return (await self._blocker.survey(context)).rulings

    def record_stay(self, place: str, seconds: float) -> None:
        """We spent this long at `place`. It never leaves the node."""
        self._viewer.record_stay(place, seconds)

    def record_encounter(self, subject: str, place: str, seconds: float) -> None:
        """`subject` was near for this long during our stays at `place`. It stays local too."""
        self._viewer.record_encounter(subject, place, seconds)

    def status(self) -> dict[str, Any]:
        """The node's health as JSON data, with why it is alone if it is."""
        return status_of(self._peer) | {"model": self._default_model.name}

    @property
    def _peer(self) -> Peer:
        if self._running is None:
            raise TrustnodeError("the node is not running: use it within `async with Node(...)`")
        return self._running

    @property
    def _started(self) -> tuple[str, str]:
        if self._names is None:
            raise TrustnodeError("the node has not started: use it within `async with Node(...)`")
        return self._names

    @property
    def _viewer(self) -> Viewer:
        _ = self._peer  # raises unless the node is running
        return self._viewing

    @property
    def _blocker(self) -> Blocker:
        _ = self._peer
        return self._blocking

    @contextmanager
    def _call(self, operation: str) -> Iterator[None]:
        """Times a call, and says so if the node was closed under it."""
        peer = self._peer
        try:
            with peer.dht.stats.timing(operation):
                yield
        except Exception:
            if self._running is peer:
                raise
        if self._running is not peer:
            raise TrustnodeError(f"the node was closed during {operation}")

    async def _answer(
        self, subjects: Iterable[str], model: Model, context: str, at: float | None
    ) -> list[Trust]:
        with self._call("trust"):
            answers = await self._viewer.ask(subjects, model, context, at)
        now = self._viewer.when(None)
        for trust in answers:
            subject = rated_as(trust.subject)
            self._blocking.suspects.remember(subject, canonical_context(context), trust.raters > 0)
        entries = (self._blocking.lists.match(trust.subject, now) for trust in answers)
        return [
            replace(t, listed=e.list) if e else t for t, e in zip(answers, entries, strict=True)
        ]

    def _model(self, model: str | Model | None, parameters: dict[str, object]) -> Model:
        """The same object for the same choice, so that what a model remembers is found again."""
        if model is None and not parameters:
            return self._default_model
        if isinstance(model, str) and not parameters:
            known = self._models.get(model) or make_model(model, {})
            return keep_recent(self._models, model, known)
        made = make_model(self._default_model if model is None else model, parameters)
        if isinstance(model, Model) and not parameters:
            return made
        name = type(made), repr(made)
        return keep_recent(self._models, name, self._models.get(name, made))
