"""The adapter between a Node and a libtorrent session that belongs to someone else.

The session never waits for the overlay: every lookup and report runs in a task of its own, and one
that fails leaves the filter as it was.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Coroutine, Iterable, Mapping
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any, Self

import libtorrent as lt

from protocols.errors import InvalidInput, TrustnodeError
from protocols.ratings import canonical_context
from trustnode.bittorrent.alerts import Event, Subscription, address_of, event_of
from trustnode.bittorrent.blame import MAX_PEERS, SETTLING, Blame, Record
from trustnode.bittorrent.gate import Gate
from trustnode.bittorrent.ip_filter import Filter
from trustnode.bittorrent.pardons import Pardons
from trustnode.bittorrent.rating import Ratings
from trustnode.bittorrent.source import Source
from trustnode.blocking import BITTORRENT
from trustnode.blocking.addresses import Span, network_of, shares_private

PATIENCE = 3.0  # seconds that entering, leaving, `vet` and `flush` wait for the overlay
RATING_EVERY = 5.0
LOOKUP_AGE = 600.0  # after which a peer is looked up again
LOOKUPS_AT_ONCE = 8
MAX_WAITING = 1024  # lookups; the next sweep finds the peers that did not fit
REST_PER_WORK = 20  # periodic work takes a twentieth of the time, however slow the network is
TICK = 0.5
REFRESH_REST = (1.0, 600.0)  # the shortest and the longest
POLL = 0.02  # for alerts, if the host reads none
DEAF = 30.0  # seconds without a call of `observe` before a warning

log = logging.getLogger("trustnode.bittorrent")


class Guard:
    """Use it as `async with Guard(node, session) as guard`, and show it alerts with `observe`.

    A host that reads no alerts sets `pop_alerts`. With `dry_run` it blocks and publishes nothing,
    and logs what it would do. `context` confines ratings and blocks to a context of that name.
    """

    def __init__(
        self,
        node: Source,
        session: lt.session,
        *,
        pop_alerts: bool = False,
        dry_run: bool = False,
        context: str | None = None,
    ) -> None:
        if not isinstance(session, lt.session):
            raise InvalidInput(f"the session must be a libtorrent.session, not {session!r:.60}")
        self._node, self._session, self._pops, self._dry = node, session, pop_alerts, dry_run
        self._context = None if context is None else canonical_context(context)
        self._alerts, self._blame = Subscription(session), Blame(monotonic)
        self._gate = Gate(monotonic)
        self._events: deque[Event] = deque()
        self._looked_up: dict[str, float] = {}
        self._lookups: dict[str, asyncio.Task[None]] = {}
        self._reports: set[asyncio.Task[None]] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._enforced: set[Span] = set()
        self._observed = False
        self._failure: str | None = None  # the latest, which is not logged again

    async def __aenter__(self) -> Self:
        if self._loop:
            raise TrustnodeError("this guard is already running")
        private = shares_private(self._node.status()["network"])
        self._ratings = Ratings(self._blame, private, monotonic)
        self._filter = await asyncio.to_thread(Filter, self._session)
        self._pardons = Pardons(self._blame, self._gate, self._filter)
        self._turns = asyncio.Semaphore(LOOKUPS_AT_ONCE)
        self._stale, self._refreshed = asyncio.Event(), asyncio.Event()
        self._loop, self._rated = asyncio.get_running_loop(), monotonic()
        self._blame.forget()
        try:
            self._alerts.renew()
            self._gate.set_lists(self._node.lists)
            self._enforce()
            self._start(self._keep_refreshing())
            self._start(self._keep_up())
            self._start(self._keep_popping() if self._pops else self._warn_if_deaf())
            await _briefly(self._refreshed.wait())
        except BaseException:
            await self._detach()
            raise
        return self

    async def __aexit__(self, *error: object) -> None:
        try:
            await self.flush()
        finally:
            await self._detach()

    def observe(self, alerts: Iterable[lt.alert]) -> list[lt.alert]:
        """Pass it all that `pop_alerts` gave, from any thread. Returns those meant for the host."""
        alerts, loop, self._observed = list(alerts), self._loop, True
        if loop and (events := [event for alert in alerts if (event := event_of(alert))]):
            self._events.extend(events)
            with suppress(RuntimeError):  # the loop has just closed
                loop.call_soon_threadsafe(self._digest)
        return self._alerts.for_host(alerts)

    async def vet(self, addresses: Iterable[str]) -> list[str]:
        """Look up these IP addresses before connecting. Returns those that are not refused."""
        self._check_running()
        addresses = [addresses] if isinstance(addresses, str) else list(addresses)
        for text in addresses:
            if not isinstance(text, str) or "/" in text or network_of(text) is None:
                raise InvalidInput(f"{text!r:.60} is not an IP address")
        self._gate.set_lists(self._node.lists)
        wanted = [address_of(text) for text in addresses]
        for address in wanted:
            self._looked_up.pop(address, None)
            self._appeared(address)
        if lookups := [self._lookups[address] for address in wanted if address in self._lookups]:
            await asyncio.wait(lookups, timeout=PATIENCE)
        self._enforce()
        return [text for text in addresses if not self.refuses(text)]

    def refuses(self, address: str) -> bool:
        """Whether this IP address is kept out at this moment. It asks nobody."""
        return not self._dry and self._gate.reason(address) is not None

    async def flush(self) -> None:
        """Publish the ratings that are due. Those that cannot be delivered now go out later."""
        self._check_running()
        if self._pops:
            self.observe(self._session.pop_alerts())
        self._digest(settling=0.0)
        self._rate(self._ratings.good(MAX_PEERS), 1.0)
        if self._reports:
            await asyncio.wait(self._reports, timeout=PATIENCE)

    @property
    def peers(self) -> Mapping[str, Record]:
        """By IP address: `good_bytes`, `corrupt_pieces`, and why it was `refused`, if it was."""
        return dict(self._blame.records)

    def _digest(self, settling: float = SETTLING) -> None:
        blame = self._blame
        while self._events and self._loop:
            match self._events.popleft():
                case ("appeared", address):
                    self._appeared(address)
                case ("banned" | "smart_banned" as name, handle, address, port):
                    getattr(blame, name)(hash(handle), address)
                    self._pardons.banned(handle, address, port, monotonic())
                case ("checked", torrent):  # it is about to seek peers
                    blame.forget(torrent)
                    self._stale.set()
                case ("finished",):
                    self._rated = -inf
                case ("dropped",):
                    log.warning("libtorrent dropped alerts; pieces in flight go unrated")
                    blame.forget()
                case (name, *arguments):
                    getattr(blame, name)(*arguments)
        blame.review(settling)
        convicted, blame.convicted = blame.convicted, []
        for address in convicted:
            log.info("%s sent a corrupt piece", address)
            self._gate.convict(address)
        if convicted:
            self._enforce()
            self._rate(filter(None, map(self._ratings.bad, convicted)), 0.0)

    def _appeared(self, address: str) -> None:
        self._blame.record(address)
        self._note_refusal(address)
        due = monotonic() - self._looked_up.get(address, -inf) > LOOKUP_AGE
        if due and address not in self._lookups and len(self._lookups) < MAX_WAITING:
            self._lookups[address] = self._start(self._look_up(address))

    async def _look_up(self, address: str) -> None:
        try:
            async with self._turns:
                ruling = await self._node.blocked(f"ip:{address}", context=self._context)
        finally:
            del self._lookups[address]
        if ruling.complete:
            if len(self._looked_up) >= MAX_PEERS:
                self._looked_up.clear()
            self._looked_up[address] = monotonic()
        if ruling.blocked:
            self._gate.add(ruling)
            self._enforce()

    def _enforce(self) -> None:
        spans = self._gate.spans()
        if not self._dry:
            self._filter.apply(spans)
        if spans != self._enforced:
            self._enforced = spans
            for address in self._blame.records:
                self._note_refusal(address)

    def _note_refusal(self, address: str) -> None:
        record, reason = self._blame.record(address), self._gate.reason(address)
        if reason and not record.refused:
            log.info("%s %s: %s", "would refuse" if self._dry else "refusing", address, reason)
        record.refused = reason

    def _rate(self, subjects: Iterable[str], score: float) -> None:
        async def report(subject: str) -> None:
            await self._node.report(subject, score, context=self._context or BITTORRENT)

        for subject in subjects:
            if self._dry:
                log.info("would rate %s %s", subject, "good" if score else "bad")
            else:
                task = self._start(report(subject))
                self._reports.add(task)
                task.add_done_callback(self._reports.discard)

    async def _keep_up(self) -> None:
        """The host may replace its mask or filter at any time, and the user may edit the lists."""
        while True:
            began = monotonic()
            self._digest()
            if self._alerts.renew():
                self._blame.forget()
            with suppress(TrustnodeError):
                if self._gate.set_lists(self._node.lists):
                    self._stale.set()
            self._enforce()
            if not self._dry:
                self._pardons.review(began)
            if began - self._rated >= RATING_EVERY:
                self._rated = began
                self._rate(self._ratings.good(), 1.0)
            await asyncio.sleep(max(TICK, REST_PER_WORK * (monotonic() - began)))

    async def _keep_refreshing(self) -> None:
        """Those on the block list are kept out from their first packet, with no lookup."""
        shortest, longest = REFRESH_REST
        while True:
            began = monotonic()
            self._stale.clear()
            await asyncio.wait([self._start(self._refresh())])
            self._refreshed.set()
            work = monotonic() - began
            await asyncio.sleep(work)
            await _briefly(self._stale.wait(), min(max(shortest, REST_PER_WORK * work), longest))

    async def _refresh(self) -> None:
        began = monotonic()
        for address in await asyncio.to_thread(_connected, self._session):
            self._appeared(address)
        self._gate.replace(await self._node.blocklist(context=self._context), began)
        self._enforce()

    async def _keep_popping(self) -> None:
        while True:
            self.observe(self._session.pop_alerts())
            await asyncio.sleep(POLL)

    async def _warn_if_deaf(self) -> None:
        await asyncio.sleep(DEAF)
        if not self._observed:
            log.warning("no peer is rated: pass alerts to Guard.observe, or set pop_alerts=True")

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) and str(error) != self._failure:
            self._failure = str(error)
            trace = None if isinstance(error, TrustnodeError) else error
            log.warning("downloads go on, but the guard failed: %s", error, exc_info=trace)

    def _check_running(self) -> None:
        if self._loop is None:
            raise TrustnodeError("the guard is not running: use it within `async with Guard(...)`")

    async def _detach(self) -> None:
        self._loop = None
        self._alerts.cancel()
        for task in self._tasks:
            task.cancel()
        if not self._dry:
            self._filter.apply(set())
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._lookups.clear()


def _connected(session: lt.session) -> set[str]:
    """Finds the peers that were there before us, and those whose alerts were dropped."""
    found = set()
    for handle in session.get_torrents():
        with suppress(RuntimeError):  # it has just been removed
            found |= {address_of(peer.ip[0]) for peer in handle.get_peer_info()}
    return found


async def _briefly(waiting: Awaitable[object], seconds: float = PATIENCE) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await waiting
