"""A peer of the network, to embed in an asyncio program."""

import asyncio
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, ExitStack
from typing import TYPE_CHECKING, Any, Self

from overlay.addresses import show
from overlay.config import ANY_PORT, Config
from overlay.host import Host
from overlay.limits import DEFAULT_QUOTA_MB
from overlay.store.datadir import SETTINGS_FILE, default_data_dir, user_path
from overlay.store.network import Network
from protocols.errors import TrustnodeError, WrongUse
from protocols.models import make_model
from protocols.models.base import Model
from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.answers import Receipt, Trust
from trustnode.blocking.lists import ALLOW, DENY, Entry
from trustnode.blocking.ruling import Ruling
from trustnode.node.friends import Friend
from trustnode.node.network import choose_network, written_in
from trustnode.node.reporting import OwnRating
from trustnode.node.service import Service, run_service
from trustnode.node.standing import Standing
from trustnode.node.status import Status
from trustnode.subscribing.subscriptions import Subscription


class Node:
    """Use it as `async with Node(...) as node`. It runs on the caller's loop: see `SyncNode`.

    `data_dir` holds the identity and the store, and is created at first use. Entering returns once
    the node has joined the network, or once a first attempt has failed; it keeps trying.

    The directory remembers its network. A new one that is given no `network_key`, `bootstrap` or
    `listen` makes a key of its own, and is a closed network of one.
    """

    def __init__(
        self,
        data_dir: str | os.PathLike[str] | None = None,
        *,
        listen: str | None = None,
        bootstrap: Iterable[str] | None = None,
        network: str | None = None,
        network_key: str | None = None,
        open_network: bool = False,
        identity_work: int | None = None,
        client: bool = False,
        advertise: str | None = None,
        quota_mb: float = DEFAULT_QUOTA_MB,
        model: str | Model | None = None,
        solve_fctrust: bool = False,
    ) -> None:
        self.data_dir = default_data_dir() if data_dir is None else user_path(data_dir)
        keywords: dict[str, Any] = {
            "listen": listen,
            "bootstrap": list(bootstrap) if isinstance(bootstrap, Iterator) else bootstrap,
            "network": network,
            "network_key": network_key,
            "identity_work": identity_work,
            "advertise": advertise,
        }
        self._given = {name: value for name, value in keywords.items() if value is not None}
        self._given |= {"client": client, "quota_mb": quota_mb, "solve_fctrust": solve_fctrust}
        self._config = Config(**self._given)  # it checks them; entering adds the directory's own
        if open_network:
            self._given["open_network"] = True
        self._default_model = make_model(model, {})
        self._make_host: Callable[[], Host] = Host
        self._latest: Service | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._exit = AsyncExitStack()

    async def __aenter__(self) -> Self:
        if self._latest and self._latest.running:
            raise TrustnodeError("this node is already running")
        host = self._make_host()
        with ExitStack() as on_failure:
            on_failure.callback(host.close)
            self._config, network = await host.offload(self._choose_network)
            on_failure.pop_all()
        starting = run_service(self.data_dir, self._config, network, self._default_model, host)
        self._latest = await self._exit.enter_async_context(starting)
        self._loop = asyncio.get_running_loop()
        return self

    async def __aexit__(self, *error: object) -> None:
        if self._latest and self._latest.running:
            self._check_loop()
        await self._exit.aclose()

    if not TYPE_CHECKING:  # a type checker is right to refuse a plain `with`

        def __enter__(self) -> Self:
            raise WrongUse(
                "a Node needs `async with`; a program without asyncio uses `with SyncNode(...)`"
            )

        def __exit__(self, *error: object) -> None: ...

    @property
    def id(self) -> str:
        """The peer ID in hex: this node's name as a rater, and as a subject."""
        return self._started.peer.identity.name

    @property
    def address(self) -> str:
        """`host:port`, for others to bootstrap from."""
        return show(self._started.peer.address)

    async def report(
        self,
        subject: str,
        score: float,
        *,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        rate: float | None = None,
        place: str | None = None,
        cause: str | None = None,
        lasting: bool = False,
        private: bool = False,
        keep: bool = False,
    ) -> Receipt:
        """Record how a dealing went, from 0 to 1, and publish it. `rate` and `place` feed STTM.

        `cause` is corrupt, drain, fake, spam, manual or other. A `lasting` bad rating blocks until
        it is retracted. A `private` good one stays here, until you publish a rating of the subject.
        Old ratings of addresses are pruned, so set `keep` for one that your user gave.
        """
        details = rate, place, cause, lasting, private, keep
        return await self._on_loop.report(subject, score, context, at, *details)

    async def retract(self, subject: str, *, context: str | None = None) -> list[Receipt]:
        """Take back all that we said of it, by default in every context: a receipt for each."""
        return await self._on_loop.reporting.retract(subject, context)

    async def ratings(self, *, context: str | None = None) -> list[OwnRating]:
        """This node's ratings that stand, oldest first."""
        return await self._on_loop.reporting.ratings(context)

    async def revoke(self) -> bool:
        """End this node's key for good, as after a leak. False if that is delivered later."""
        return await self._on_loop.reporting.revoke()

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
        chosen = self._on_loop.model(model, parameters)
        return (await self._service.rank([subject], chosen, context, at))[0]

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
        chosen = self._on_loop.model(model, parameters)
        return await self._service.rank(subjects, chosen, context, at)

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
        chosen = self._on_loop.model(model, parameters)
        return await self._service.choose(subjects, strategy, chosen, context, at)

    @property
    def pinned(self) -> frozenset[str]:
        """With those that this node vouches for."""
        return self._started.friends.pinned

    def pin(self, rater: str) -> None:
        """Believe this peer's ratings. Give its ID, the first digits of that, or its name."""
        self._service.friends.pin(rater)

    def unpin(self, rater: str) -> None:
        """It withdraws a vouch too."""
        self._service.friends.unpin(rater)

    async def vouch(self, rater: str) -> bool:
        """Pin a peer in public, so that our friends hear it too. False if that is sent later."""
        return await self._on_loop.set_vouch(rater, True)

    async def unvouch(self, rater: str) -> bool:
        return await self._on_loop.set_vouch(rater, False)

    async def friends(self) -> list[Friend]:
        """The raters whose accusations reach this node, and those that are silenced, as JSON."""
        return await self._on_loop.web()

    async def accept(self, rater: str) -> int:
        """Let in a friend's bans that were held because so many came at once. Returns how many."""
        return await self._on_loop.accept(rater)

    @property
    def names(self) -> dict[str, str]:
        """What the user calls peers, by ID."""
        return dict(self._started.friends.names)

    def name(self, rater: str, name: str | None) -> None:
        """Give a peer a name, which stays on this node. None removes it."""
        self._service.friends.set_name(rater, name)

    @property
    def lists(self) -> list[Entry]:
        """The entries of the allow and deny lists that have not expired."""
        return self._service.lists.current()

    def allow(self, target: str, *, note: str = "", expires: float | None = None) -> None:
        """Prefer, and never block, this subject, address or range."""
        self._service.lists.add(ALLOW, target, note, expires)

    def deny(self, target: str, *, note: str = "", expires: float | None = None) -> None:
        """Always block, and never choose, this subject, address or range."""
        self._service.lists.add(DENY, target, note, expires)

    def unlist(self, target: str) -> None:
        self._service.lists.remove(target)

    async def subscribe(self, source: str | os.PathLike[str]) -> Subscription:
        """Block what a published list holds, from a URL or a file. Again, to refresh it now."""
        return await self._on_loop.subscriptions.subscribe(source)

    async def unsubscribe(self, source: str | os.PathLike[str]) -> None:
        await self._on_loop.subscriptions.unsubscribe(source)

    async def subscriptions(self) -> list[Subscription]:
        """As JSON data, with the counts of each list and why its latest refresh failed."""
        return self._on_loop.subscriptions.all()

    async def blocked(
        self, subject: str, *, context: str | None = None, at: float | None = None
    ) -> Ruling:
        """Whether to refuse `subject`, and why. By default, by BitTorrent and plain ratings.

        It rests on the lists, our ratings and our copy of friends' bulletins, and sends nothing.
        """
        return await self._on_loop.blocker.rule(subject, context, at)

    async def blocklist(self, *, context: str | None = None) -> Sequence[Ruling]:
        """Every address or range that this node or its friends block, in order.

        Where managers are out of reach, what friends last said stands in, and is not `complete`.
        It is a list, unless it is very long: its rulings are then made as they are read.
        """
        return await self._on_loop.blocker.blocklist(context)

    async def standing(self, address: str | None = None) -> Standing:
        """Who accuses an IP address, and why, as JSON data. By default, this node's own."""
        return await self._on_loop.standing(address)

    async def record_honest(self, addresses: Iterable[str]) -> None:
        """These IP addresses dealt honestly with us, so a block of their range spares them.

        It is for dealings that earn no rating, such as a download from us. It stays on this node.
        """
        await self._on_loop.first_hand.record_honest(addresses)

    def record_stay(self, place: str, seconds: float) -> None:
        """We spent this long at `place`. It never leaves the node."""
        self._service.profile.record_stay(place, seconds)

    def record_encounter(self, subject: str, place: str, seconds: float) -> None:
        """`subject` was near for this long during our stays at `place`. It stays local too."""
        self._service.profile.record_encounter(subject, place, seconds)

    def status(self) -> Status:
        """The node's health as JSON data, with why it is alone if it is."""
        return self._service.monitor.status()

    @property
    def _started(self) -> Service:
        """For what can still be read after closing."""
        if self._latest is None:
            raise TrustnodeError("the node has not started: use it within `async with Node(...)`")
        return self._latest

    @property
    def _service(self) -> Service:
        if not (self._latest and self._latest.running):
            raise TrustnodeError("the node is not running: use it within `async with Node(...)`")
        return self._latest

    @property
    def _on_loop(self) -> Service:
        """For what is awaited."""
        service = self._service
        self._check_loop()
        return service

    def _choose_network(self) -> tuple[Config, Network]:
        written = written_in(self.data_dir / SETTINGS_FILE)
        return choose_network(self.data_dir, written | self._given, ANY_PORT)

    def _check_loop(self) -> None:
        if self._loop is not asyncio.get_running_loop():
            raise WrongUse(
                "this Node belongs to another event loop; to use a node from several threads or "
                "loops, use SyncNode"
            )
