"""Defines `Guard`, which joins a node to a libtorrent session that belongs to an application.

The session never waits for the network: every lookup and report runs in a task of its own. The
application's event loop never waits for a list: long work is done in turns, or on a thread.
"""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar, overload

import libtorrent as lt

from overlay.pacing import in_turns
from overlay.tasks import Tasks
from protocols.addresses import network_of
from protocols.drain.claims import KNOWN_DRAINERS, ClaimRules
from protocols.errors import InvalidInput, TrustnodeError, WrongUse, shown
from protocols.hosts import shares_private
from protocols.records.ratings import canonical_context, number
from trustnode.bittorrent import log
from trustnode.bittorrent.ban_cache import AT_ONCE, AnyNode, BanCache
from trustnode.bittorrent.drain.honest_hosts import HonestHosts
from trustnode.bittorrent.drain.monitor import DrainMonitor
from trustnode.bittorrent.guard.admission import Admission
from trustnode.bittorrent.guard.alert_mask import AlertMask
from trustnode.bittorrent.guard.alerts import AlertHandler
from trustnode.bittorrent.guard.blame import Blame, Record
from trustnode.bittorrent.guard.ip_filter import IpFilter
from trustnode.bittorrent.guard.peer_monitor import PeerMonitor
from trustnode.bittorrent.guard.ratings import DueRatings, RatingSender
from trustnode.bittorrent.guard.readmission import Readmission
from trustnode.bittorrent.guard.rechecks import Rechecks
from trustnode.bittorrent.guard.senders import Senders, address_of, by_address
from trustnode.bittorrent.state import FOLDER
from trustnode.node.sync import SyncNode, listed

if TYPE_CHECKING:  # a plain `Guard` in an annotation is one on a Node
    import typing_extensions

    N = typing_extensions.TypeVar("N", bound=AnyNode | SyncNode, default=AnyNode, covariant=True)
else:
    N = TypeVar("N")

PATIENCE = 3.0  # seconds that entering, leaving, `vet` and `flush` wait for the network
TICK = 0.5
POLL = 0.02  # for alerts, if the application reads none
WARN_AFTER = 30.0  # seconds without a call of `observe`


class _RunningParts(NamedTuple):
    loop: asyncio.AbstractEventLoop
    admission: Admission
    alerts: AlertHandler
    ratings: RatingSender


class Guard(Generic[N]):
    """A Guard keeps banned peers out of a libtorrent session, and rates the peers that it meets.

    Use it as `async with Guard(node, session) as guard`, and show it the alerts with `observe`. On
    a SyncNode it takes a plain `with`, nothing needs `await`, and any thread may use it.

    Args:
        node: A running Node or SyncNode.
        session: The application's session. Leaving restores its filter and its settings.
        pop_alerts: Makes the guard read the alerts itself, for an application that reads none.
        dry_run: Makes it block and publish nothing, and log what it would do.
        context: Confines ratings and blocks to this context. It rates in `bittorrent` by default.
        drain: Makes it also test, pause and convict peers that take data and keep none.
        allow_known_drainers: With `drain`, makes it ban no peer for its program's name.
        min_trust: Makes it also refuse peers whose trust under the node's model is lower. That
            hears strangers, and tells the managers of each peer's key that this node has met it.

    Raises:
        InvalidInput: If the session, the context or `min_trust` is not valid.
        TrustnodeError: On entering, if the node is not running or the guard already is.
    """

    def __init__(
        self,
        node: N,
        session: lt.session,
        *,
        pop_alerts: bool = False,
        dry_run: bool = False,
        context: str | None = None,
        drain: bool = False,
        allow_known_drainers: bool = False,
        min_trust: float | None = None,
    ) -> None:
        if not isinstance(session, lt.session):
            raise InvalidInput(f"the session must be a libtorrent.session, not {shown(session)}")
        self._thread = node.node_thread if isinstance(node, SyncNode) else None
        self._node: AnyNode = node.node_thread.node if isinstance(node, SyncNode) else node
        self._session = session
        self._pop_alerts = pop_alerts
        self._dry_run = dry_run
        self._drain = drain
        self._drainers = () if allow_known_drainers else KNOWN_DRAINERS
        self._min_trust = None if min_trust is None else number("min_trust", min_trust, 0, 1)
        self._context = None if context is None else canonical_context(context)
        self._mask = AlertMask(session)
        self._blame = Blame(monotonic)
        self._bans = BanCache(self._node, self._context)
        self._running: _RunningParts | None = None
        self._has_observed = False
        self._failure: str | None = None  # the latest, which is not logged again

    def __enter__(self) -> Self:
        if self._thread is None:
            raise WrongUse(
                "a guard on a Node needs `async with Guard(...)`; a plain `with` needs a SyncNode"
            )
        self._thread.loop.enter(self)
        return self

    def __exit__(self, *error: object) -> None:
        if self._thread:
            self._thread.leave(self)

    async def __aenter__(self) -> Self:
        if self._thread and not self._thread.loop.is_current:
            raise WrongUse(
                "a guard on a SyncNode needs a plain `with Guard(...)`; `async with` needs a Node"
            )
        drain = await self._load_drain() if self._drain else None
        if self._running:
            raise TrustnodeError("this guard is already running")
        async with AsyncExitStack() as stack:
            self._running = self._start(stack, drain)
            stack.callback(setattr, self, "_running", None)
            await self._running.admission.ready(PATIENCE)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *error: object) -> None:
        async with self._stack:
            await self._publish()

    def observe(self, alerts: Iterable[lt.alert]) -> list[lt.alert]:
        """Shows the guard all that `pop_alerts` gave. Call it before the next `pop_alerts`.

        Any thread may call it. Returns the alerts that are meant for the application.
        """
        alerts = list(alerts)
        self._has_observed = True
        if (running := self._running) and running.alerts.read(alerts):
            with suppress(RuntimeError):  # the loop has just closed
                running.loop.call_soon_threadsafe(self._run_events)
        return self._mask.for_application(alerts)

    @overload
    def vet(self: "Guard[SyncNode]", addresses: Iterable[str]) -> list[str]: ...
    @overload
    def vet(self: "Guard[AnyNode]", addresses: Iterable[str]) -> Coroutine[Any, Any, list[str]]: ...
    def vet(self, addresses: Iterable[str]) -> object:
        """Looks IP addresses up before you connect to them, for three seconds at most.

        Returns those that are not refused, as they were given. Raises InvalidInput if one is no IP
        address, and TrustnodeError if the guard is not running.
        """
        return self._call("vet", partial(self._vet, listed(addresses)))

    def refuses(self, address: str) -> bool:
        """Returns whether this IP address is kept out at this moment. It asks nobody."""
        return not self._dry_run and self._bans.reason(address) is not None

    @overload
    def flush(self: "Guard[SyncNode]") -> None: ...
    @overload
    def flush(self: "Guard[AnyNode]") -> Coroutine[Any, Any, None]: ...
    def flush(self) -> object:
        """Publishes the ratings that are due. What takes over three seconds goes out later.

        Raises TrustnodeError if the guard is not running.
        """
        return self._call("flush", self._flush)

    @property
    def peers(self) -> Mapping[str, Record]:
        """Maps each IP address to its `good_bytes`, `corrupt_pieces` and why it was `refused`."""
        return by_address(self._blame.copy_records())

    async def _load_drain(self) -> DrainMonitor:
        name = hashlib.sha256((self._context or "").encode()).hexdigest()[:12]
        folder = self._node.data_dir / FOLDER / f"guard-{name}"
        load = partial(DrainMonitor, self._node, self._bans, folder, context=self._context)
        network, rules = self._node.status()["network"], ClaimRules(self._drainers)
        return await asyncio.to_thread(load, network=network, rules=rules, dry_run=self._dry_run)

    def _start(self, stack: AsyncExitStack, drain: DrainMonitor | None) -> _RunningParts:
        """Makes the parts and starts their tasks. Closing the stack undoes it all."""
        node = self._node
        session = self._session
        blame = self._blame
        rates_private = shares_private(node.status()["network"])
        if drain:
            stack.push_async_callback(drain.save)
        blame.forget()
        self._mask.extend(session.get_settings())
        stack.callback(self._mask.restore)
        tasks = Tasks(self._log_failure)
        senders = Senders(rates_private)
        rechecks = Rechecks()
        ip_filter = readmission = honest = None
        if not self._dry_run:
            honest = HonestHosts(node, self._context)
            ip_filter = IpFilter(session)
            stack.push_async_callback(_close, ip_filter)
            readmission = Readmission(
                session=session, senders=senders, blame=blame, bans=self._bans, filter=ip_filter
            )
            stack.callback(readmission.close)
            tasks.repeat(readmission.review)
            tasks.spawn(rechecks.run())
        stack.push_async_callback(tasks.close)
        admission = Admission(
            node=node,
            bans=self._bans,
            filter=ip_filter,
            blame=blame,
            tasks=tasks,
            context=self._context,
            min_trust=self._min_trust,
        )
        ratings = RatingSender(
            node=node,
            due=DueRatings(blame, rates_private, monotonic),
            tasks=tasks,
            context=self._context,
            dry_run=self._dry_run,
        )
        alerts = AlertHandler(
            blame=blame,
            senders=senders,
            admission=admission,
            ratings=ratings,
            rechecks=rechecks,
            readmission=readmission,
        )
        PeerMonitor(
            session=session,
            admission=admission,
            bans=self._bans,
            honest=honest,
            drain=drain,
            tasks=tasks,
        )
        tasks.spawn(self._keep_popping() if self._pop_alerts else self._warn_if_unobserved())
        tasks.repeat(self._tick)
        return _RunningParts(asyncio.get_running_loop(), admission, alerts, ratings)

    @property
    def _parts(self) -> _RunningParts:
        if running := self._running:
            return running
        how = "with" if self._thread else "async with"
        raise TrustnodeError(f"the guard is not running: use it within `{how} Guard(...)`")

    def _call(self, name: str, work: Callable[[], Awaitable[object]]) -> object:
        """Returns the result on a SyncNode, and else the coroutine for the caller to await."""
        if self._thread and self._parts:
            return self._thread.call(name, work)
        return work()

    def _run_events(self) -> None:
        if self._running:  # the guard may have stopped since they were queued
            self._running.alerts.run_events()

    async def _vet(self, addresses: Iterable[str]) -> list[str]:
        admission = self._parts.admission
        texts = [addresses] if isinstance(addresses, str) else list(addresses)
        wanted = [_plain_address(text) async for text in in_turns(texts, AT_ONCE)]
        await admission.vet(wanted, PATIENCE)
        return [text async for text in in_turns(texts, AT_ONCE) if not self.refuses(text)]

    async def _flush(self) -> None:
        await self._publish()
        await self._parts.admission.enforce()

    async def _publish(self) -> None:
        parts = self._parts
        if self._pop_alerts:
            self.observe(self._session.pop_alerts())
        parts.alerts.run_events(settling=0.0)
        await parts.ratings.flush(PATIENCE)

    async def _tick(self) -> float:
        self._run_events()  # a conviction can fall due with no new alert
        if self._mask.extend(await asyncio.to_thread(self._session.get_settings)):
            self._blame.forget()
        return TICK

    async def _keep_popping(self) -> None:
        while True:
            self.observe(self._session.pop_alerts())
            await asyncio.sleep(POLL)

    async def _warn_if_unobserved(self) -> None:
        await asyncio.sleep(WARN_AFTER)
        if not self._has_observed:
            log.warning("no peer is rated: pass alerts to Guard.observe, or set pop_alerts=True")

    def _log_failure(self, error: BaseException) -> None:
        if str(error) != self._failure:
            self._failure = str(error)
            trace = None if isinstance(error, TrustnodeError) else error
            log.warning("downloads go on, but the guard failed: %s", error, exc_info=trace)


async def _close(ip_filter: IpFilter) -> None:
    """Takes our rules out, even if the caller is cancelled meanwhile."""
    await asyncio.shield(asyncio.get_running_loop().run_in_executor(None, ip_filter.close))


def _plain_address(text: object) -> str:
    if isinstance(text, str) and "/" not in text:
        network = network_of(text)
        if network and network.num_addresses == 1:
            return address_of(text)
    raise InvalidInput(f"{shown(text)} is not an IP address")
