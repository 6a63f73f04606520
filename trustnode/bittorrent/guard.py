"""The adapter between a Node and a libtorrent session that belongs to someone else.

The session never waits for the overlay: every lookup and report runs in a task of its own, and one
that fails leaves the filter as it was. The host's loop never waits for a list: work that grows with
one is done in turns, or on a thread.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial
from math import inf
from threading import Lock
from time import monotonic
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast, overload

import libtorrent as lt

from overlay.tasks import Tasks
from protocols.addresses import network_of
from protocols.errors import InvalidInput, TrustnodeError, WrongUse, shown
from protocols.hosts import shares_private
from protocols.records.ratings import BITTORRENT, canonical_context, number
from trustnode.bittorrent.alerts import Event, Subscription, event_of
from trustnode.bittorrent.blame import MAX_PEERS, NOBODY, SETTLING, Blame, Record
from trustnode.bittorrent.drain import Home, finding_drainers
from trustnode.bittorrent.enforcer import Enforcer
from trustnode.bittorrent.gate import Gate
from trustnode.bittorrent.looks import Looker
from trustnode.bittorrent.lookups import Lookups
from trustnode.bittorrent.pacing import in_turns
from trustnode.bittorrent.pardons import Pardons
from trustnode.bittorrent.rating import Ratings
from trustnode.bittorrent.rechecks import Rechecks
from trustnode.bittorrent.senders import Senders, address_of, by_address, split_name
from trustnode.bittorrent.source import Source
from trustnode.draining.honest_hosts import HonestHosts
from trustnode.node.sync import SyncNode, listed

if TYPE_CHECKING:  # a plain `Guard` in an annotation is one on a Node
    import typing_extensions

    N = typing_extensions.TypeVar("N", bound=Source | SyncNode, default=Source, covariant=True)
else:
    N = TypeVar("N")

PATIENCE = 3.0  # seconds that entering, leaving, `vet` and `flush` wait for the overlay
RATING_EVERY = 5.0
REST_PER_WORK = 20  # between those two, the block list takes a twentieth of the time
TICK = 0.5
REFRESH_REST = (1.0, 3.0)  # the shortest and the longest: a friend's ban is in force within 5 s
POLL = 0.02  # for alerts, if the host reads none
DEAF = 30.0  # seconds without a call of `observe` before a warning

log = logging.getLogger("trustnode.bittorrent")


class Guard(Generic[N]):
    """Use it as `async with Guard(node, session) as guard`, and show it alerts with `observe`.

    On a SyncNode it takes a plain `with`, nothing needs `await`, and any thread may use it.
    A host that reads no alerts sets `pop_alerts`. With `dry_run` it blocks and publishes nothing,
    and logs what it would do. `context` confines ratings and blocks to a context of that name.
    With `drain` it also convicts peers that take a torrent many times over.

    With `min_trust` it also refuses peers whose trust under the node's model is lower. That hears
    strangers, and tells the managers of each peer's key that this node has met it.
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
        min_trust: float | None = None,
    ) -> None:
        if not isinstance(session, lt.session):
            raise InvalidInput(f"the session must be a libtorrent.session, not {shown(session)}")
        self._thread = node.node_thread if isinstance(node, SyncNode) else None
        self._node: Source = node.node_thread.node if isinstance(node, SyncNode) else node
        self._session = session
        self._pops = pop_alerts
        self._dry = dry_run
        self._drain = drain
        self._min_trust = None if min_trust is None else number("min_trust", min_trust, 0, 1)
        self._context = None if context is None else canonical_context(context)
        self._alerts = Subscription(session)
        self._blame = Blame(monotonic)
        self._gate = Gate(monotonic)
        self._noted = self._gate.closed()  # as the records' `refused` have it
        self._events: deque[Event] = deque()
        self._observing = Lock()
        self._failure: str | None = None  # the latest, which is not logged again
        self._reports: set[asyncio.Task[None]] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._observed = False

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
        if self._loop:
            raise TrustnodeError("this guard is already running")
        private = shares_private(self._node.status()["network"])
        self._tasks = Tasks(self._log_failure)
        self._senders = Senders(private)
        self._ratings = Ratings(self._blame, private, monotonic)
        asking = self._node, self._context, self._min_trust, private
        self._lookups = Lookups(*asking, self._gate, self._tasks, self._enforce)
        self._looker = Looker(self._session)
        self._rechecks = Rechecks()
        self._honest = HonestHosts(self._node, self._context)
        self._listing = asyncio.Lock()
        self._stale = asyncio.Event()
        self._refreshed = asyncio.Event()
        self._rated = monotonic()
        self._blame.forget()
        async with AsyncExitStack() as stack:
            self._alerts.renew(self._session.get_settings())
            stack.callback(self._alerts.cancel)
            if not self._dry:
                self._enforcer = Enforcer(self._session, self._gate)
                stack.push_async_callback(self._enforcer.close)
                parts = self._senders, self._blame, self._gate, self._enforcer
                self._pardons = Pardons(self._session, *parts)
                stack.callback(self._pardons.close)
            stack.push_async_callback(self._stop)
            self._loop = asyncio.get_running_loop()
            self._tasks.spawn(self._keep_popping() if self._pops else self._warn_if_deaf())
            await self._read_lists()
            await self._enforce()
            self._tasks.spawn(self._keep_refreshing())
            self._tasks.spawn(self._keep_enforcing())
            self._tasks.spawn(self._keep_rating())
            if not self._dry:
                self._tasks.spawn(self._rechecks.run())
            if self._drain:
                how = self._session, self._context, self._dry, self._stale.set
                await stack.enter_async_context(finding_drainers(cast(Home, self._node), *how))
            await _briefly(self._refreshed.wait())
            self._attachments = stack.pop_all()
        return self

    async def __aexit__(self, *error: object) -> None:
        async with self._attachments:
            await self._publish()

    def observe(self, alerts: Iterable[lt.alert]) -> list[lt.alert]:
        """Pass it all that `pop_alerts` gave, from any thread. Returns those meant for the host."""
        alerts = list(alerts)
        loop = self._loop
        self._observed = True
        found = (event_of(alert, self._senders, self._blame) for alert in alerts)
        with self._observing:
            if loop and (events := list(filter(None, found))):
                self._events.extend(events)
                with suppress(RuntimeError):  # the loop has just closed
                    loop.call_soon_threadsafe(self._digest)
        return self._alerts.for_host(alerts)

    @overload
    def vet(self: "Guard[SyncNode]", addresses: Iterable[str]) -> list[str]: ...
    @overload
    def vet(self: "Guard[Source]", addresses: Iterable[str]) -> Coroutine[Any, Any, list[str]]: ...
    def vet(self, addresses: Iterable[str]) -> object:
        """Look up these IP addresses before connecting. Returns those that are not refused."""
        if self._thread:
            addresses = listed(addresses)
        return self._run("vet", partial(self._vet, addresses))

    def refuses(self, address: str) -> bool:
        """Whether this IP address is kept out at this moment. It asks nobody."""
        return not self._dry and self._gate.reason(address) is not None

    @overload
    def flush(self: "Guard[SyncNode]") -> None: ...
    @overload
    def flush(self: "Guard[Source]") -> Coroutine[Any, Any, None]: ...
    def flush(self) -> object:
        """Publish the ratings that are due. Those that cannot be delivered now go out later."""
        return self._run("flush", self._flush)

    @property
    def peers(self) -> Mapping[str, Record]:
        """By IP address: `good_bytes`, `corrupt_pieces`, and why it was `refused`, if it was."""
        return by_address(self._blame.copy_records())

    def _run(self, name: str, work: Callable[[], Awaitable[object]]) -> object:
        """The result on a SyncNode, and else the coroutine for the host to await."""
        if self._thread is None:
            return work()
        self._check_running()
        return self._thread.loop.call(name, work)

    async def _vet(self, addresses: Iterable[str]) -> list[str]:
        self._check_running()
        texts = [addresses] if isinstance(addresses, str) else list(addresses)
        wanted = [_plain_address(text) async for text in in_turns(texts)]
        await self._read_lists()
        async for address in in_turns(wanted):
            self._check_running()
            self._appeared(address, anew=True)
        await self._lookups.wait(wanted, PATIENCE)
        await self._enforce()
        return [text async for text in in_turns(texts) if not self.refuses(text)]

    async def _flush(self) -> None:
        self._check_running()
        await self._publish()
        await self._enforce()

    def _digest(self, settling: float = SETTLING) -> None:
        if not self._loop:
            return
        blame = self._blame
        while self._events:
            match self._events.popleft():
                case partial() as note_piece:
                    note_piece()
                case ("failed", handle, piece, blocks):
                    blame.failed(piece, blocks)
                    if not self._dry:
                        self._rechecks.note_failure(handle)
                case ("appeared", address):
                    self._appeared(address)
                case ("banned", note_ban, handle, sender, port):
                    note_ban(hash(handle), sender)
                    if not self._dry:
                        self._pardons.banned(handle, sender, port, monotonic())
                case ("checked", torrent):  # it is about to seek peers
                    blame.review(0.0, torrent)
                    blame.forget(torrent)
                    self._stale.set()
                case ("finished",):
                    self._rated = -inf
                case ("dropped",):
                    log.warning("libtorrent dropped alerts; pieces in flight go unrated")
                    blame.forget()
        blame.review(settling)
        if blame.convicted:
            self._sentence(blame.convicted)
            blame.convicted = []

    def _sentence(self, convicted: list[str]) -> None:
        for sender in convicted:
            address, gateway_port = split_name(sender)
            log.info("%s sent a corrupt piece", address)
            if gateway_port is None:  # else libtorrent's ban of that port is all it gets
                self._gate.convict(address)
                self._note_refusal(address)
        self._tasks.spawn(self._enforce())
        self._rate(filter(None, map(self._ratings.bad, convicted)), 0.0)

    def _appeared(self, address: str, anew: bool = False) -> None:
        if address != NOBODY:
            self._note_refusal(address)
            self._lookups.start(address, anew)

    async def _read_lists(self) -> bool:
        async with self._listing:
            return await self._gate.set_lists(self._node.lists)

    async def _enforce(self) -> None:
        if (closed := self._gate.closed()) != self._noted:
            async for sender in in_turns(list(self._blame.records)):
                if sender != NOBODY:
                    self._note_refusal(split_name(sender)[0])
            self._noted = closed
        if self._loop and not self._dry:
            await self._enforcer.enforce()

    def _note_refusal(self, address: str) -> None:
        record = self._blame.record(address)
        reason = self._gate.reason(address)
        if reason and not record.refused:
            log.info("%s %s: %s", "would refuse" if self._dry else "refusing", address, reason)
        record.refused = reason

    async def _publish(self) -> None:
        if self._pops:
            self.observe(self._session.pop_alerts())
        self._digest(settling=0.0)
        self._rate(self._ratings.good(MAX_PEERS), 1.0)
        if self._reports:
            await asyncio.wait(self._reports, timeout=PATIENCE)

    def _rate(self, subjects: Iterable[str], score: float) -> None:
        async def report(subject: str) -> None:
            context = self._context or BITTORRENT
            cause = None if score else "corrupt"
            await self._node.report(subject, score, context=context, cause=cause, private=not cause)

        for subject in subjects:
            if self._dry:
                log.info("would rate %s %s", subject, "good" if score else "bad")
            else:
                task = self._tasks.spawn(report(subject))
                self._reports.add(task)
                task.add_done_callback(self._reports.discard)

    async def _keep_rating(self) -> None:
        """The host may replace its alert mask at any time."""
        while True:
            self._digest()
            if self._alerts.renew(await asyncio.to_thread(self._session.get_settings)):
                self._blame.forget()
            if monotonic() - self._rated >= RATING_EVERY:
                self._rated = monotonic()
                self._rate(self._ratings.good(), 1.0)
            await asyncio.sleep(TICK)

    async def _keep_enforcing(self) -> None:
        """The host may replace its filter at any time, and the user may edit the lists."""
        while True:
            await asyncio.sleep(TICK)
            with suppress(TrustnodeError):
                if await self._read_lists():
                    self._stale.set()
            await self._enforce()
            if not self._dry:
                await self._pardons.review(monotonic())

    async def _keep_refreshing(self) -> None:
        """Those on the block list are kept out from their first packet, with no lookup."""
        shortest, longest = REFRESH_REST
        while True:
            began = monotonic()
            self._stale.clear()
            await asyncio.wait([self._tasks.spawn(self._refresh())])
            self._refreshed.set()
            work = monotonic() - began
            await asyncio.sleep(work)
            await _briefly(self._stale.wait(), min(max(shortest, REST_PER_WORK * work), longest))

    async def _refresh(self) -> None:
        """It finds the peers that were there before us, and those whose alerts were dropped."""
        peers = await asyncio.to_thread(self._looker.look)
        if not self._dry:
            self._honest.note(peers.looks, peers.private)
            await asyncio.wait([self._tasks.spawn(self._honest.act())])  # which may fail
        async for address in in_turns(peers.all):
            self._appeared(address)
        await self._lookups.read_blocklist()

    async def _keep_popping(self) -> None:
        while True:
            self.observe(self._session.pop_alerts())
            await asyncio.sleep(POLL)

    async def _warn_if_deaf(self) -> None:
        await asyncio.sleep(DEAF)
        if not self._observed:
            log.warning("no peer is rated: pass alerts to Guard.observe, or set pop_alerts=True")

    def _check_running(self) -> None:
        if self._loop is None:
            how = "with" if self._thread else "async with"
            raise TrustnodeError(f"the guard is not running: use it within `{how} Guard(...)`")

    async def _stop(self) -> None:
        self._loop = None
        await self._tasks.close()

    def _log_failure(self, error: BaseException) -> None:
        if str(error) != self._failure:
            self._failure = str(error)
            trace = None if isinstance(error, TrustnodeError) else error
            log.warning("downloads go on, but the guard failed: %s", error, exc_info=trace)


def _plain_address(text: object) -> str:
    if isinstance(text, str) and "/" not in text:
        network = network_of(text)
        if network and network.num_addresses == 1:
            return address_of(text)
    raise InvalidInput(f"{shown(text)} is not an IP address")


async def _briefly(waiting: Awaitable[object], seconds: float = PATIENCE) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await waiting
