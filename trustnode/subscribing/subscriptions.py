"""A data directory's subscriptions. They are refreshed while a node runs on it."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple, TypedDict

from msgspec.structs import replace

from protocols.errors import InvalidInput, NetworkError, StoreError, TrustnodeError
from trustnode.blocking.subscribed import Subscribed
from trustnode.fields import Count, Time, about
from trustnode.subscribing.folder import Copy, Folder, Record
from trustnode.subscribing.refreshing import Refresher, on_thread
from trustnode.subscribing.schedule import EXPIRY_DAYS, after_failure, is_due, must_wait
from trustnode.subscribing.sources import is_url, locate, short_name, source_of
from trustnode.subscribing.sparing import spare_local

_TICK = 1.0  # seconds between looks at what is due

log = logging.getLogger("trustnode")


class Subscription(TypedDict):
    source: Annotated[str, about("Its path, or its URL without passwords, query and tokens")]
    name: Annotated[str, about("A short name, which no other subscription has")]
    entries: Annotated[Count, about("The lines that block something, before any merging")]
    skipped: Annotated[Count, about("The lines that could not be used")]
    first_skip: Annotated[str | None, about("The number of the first of those, and the cause")]
    fetched_at: Annotated[Time | None, about("When the copy in force was read")]
    checked_at: Annotated[Time, about("When the source was last tried")]
    problem: Annotated[str | None, about("Why that failed")]
    stopped: Annotated[str | None, about("Why it blocks nothing: it is empty, or long gone")]
    spared: Annotated[list[str], about("The loopback and private networks that it lists in vain")]


class _Held(NamedTuple):
    record: Record
    copy: Copy  # without what is spared
    spared: list[str]

    @property
    def stopped(self) -> str | None:
        if self.record.expired:
            return f"it could not be refreshed for {EXPIRY_DAYS} days"
        return "it is empty" if self.copy.fetched_at and not self.copy.entries else None


@asynccontextmanager
async def open_subscriptions(
    directory: Path, network: str, clock: Callable[[], float], refreshed: bool = True
) -> AsyncIterator["Subscriptions"]:
    subscriptions = Subscriptions(Folder(directory), network, clock, refreshed)
    try:
        await subscriptions.load()
        yield subscriptions
    finally:
        await subscriptions.close()


class Subscriptions:
    """At most one task changes a subscription at a time."""

    def __init__(
        self, folder: Folder, network: str, clock: Callable[[], float], refreshed: bool
    ) -> None:
        self.subscribed = Subscribed()
        self._folder = folder
        self._network = network
        self._clock = clock
        self._opened_at = clock()
        self._refreshed = refreshed  # whether lists are fetched when they are due
        self._refresher = Refresher(folder, clock)
        self._held: dict[str, _Held] = {}  # by source
        self._busy: dict[str, asyncio.Task[None]] = {}
        self._upkeep: asyncio.Task[None] | None = None
        self._closed = False

    async def load(self) -> None:
        if self._folder.path.is_dir():
            self._held = await on_thread(self._read_folder)
            self._publish()

    async def close(self) -> None:
        self._closed = True
        tasks = [task for task in (self._upkeep, *self._busy.values()) if task]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)

    def all(self) -> list[Subscription]:
        return [self._describe(source) for source in sorted(self._held)]

    async def subscribe(self, given: object) -> Subscription:
        """Fetches it now. If that fails, a new list is refused and a known one gets a `problem`.

        A server that has asked us to wait is not called, and its list keeps the problem it has.
        """
        known = self._find(given)
        location = self._held[known].record.location if known else locate(given)
        source = source_of(location)
        while busy := self._busy.get(source):
            await asyncio.wait([busy])
        if not self._closed:
            task = self._start(source, self._refresh(source, location, asked=True))
            await asyncio.wait([task])
            if not task.cancelled():
                task.result()
                if source in self._held:
                    return self._describe(source)
        raise TrustnodeError(f"{source} was dropped, or the node was closed, while it was fetched")

    async def unsubscribe(self, given: object) -> None:
        source = self._find(given) or source_of(locate(given))
        if source not in self._held:
            raise InvalidInput(f"there is no subscription to {source}")
        while busy := self._busy.get(source):
            busy.cancel()
            await asyncio.wait([busy])
        self._folder.remove(source)
        self._held.pop(source, None)
        self._publish()

    def _find(self, given: object) -> str | None:
        """By source or by name."""
        return next((s for s, name in self._names().items() if given in (s, name)), None)

    def _names(self) -> dict[str, str]:
        names = {source: short_name(source) for source in self._held}
        uses = Counter(names.values())
        return {source: name if uses[name] == 1 else source for source, name in names.items()}

    def _describe(self, source: str) -> Subscription:
        record, copy, spared = held = self._held[source]
        return {
            "source": source,
            "name": self._names()[source],
            "entries": 0 if record.expired else copy.entries,
            "skipped": copy.skipped,
            "first_skip": copy.first_skip,
            "fetched_at": copy.fetched_at,
            "checked_at": record.checked_at,
            "problem": record.problem,
            "stopped": held.stopped,
            "spared": spared.copy(),
        }

    def _start(self, source: str, work: Coroutine[None, None, None]) -> "asyncio.Task[None]":
        def finished(task: "asyncio.Task[None]") -> None:
            del self._busy[source]
            if not task.cancelled():
                task.exception()  # it is the caller's, who may have left

        task = self._busy[source] = asyncio.create_task(work)
        task.add_done_callback(finished)
        return task

    async def _keep_fresh(self) -> None:
        while self._held:
            for source, (record, _, _) in self._held.items():
                if source not in self._busy and is_due(record, self._clock()):
                    self._start(source, self._refresh(source, record.location, asked=False))
            await asyncio.sleep(_TICK)
        self._upkeep = None

    async def _refresh(self, source: str, location: str, asked: bool) -> None:
        old = self._held.get(source)
        if old and must_wait(old.record, self._clock()):
            return
        try:
            copy = await self._refresher.newer(location, old.copy if old else Copy(), asked)
            record = Record(location, self._clock())
            if copy:
                self._put(source, await on_thread(partial(self._keep, record, copy)))
                log.info("read %s: %d entries, %d skipped", source, copy.entries, copy.skipped)
                return
        except TrustnodeError as error:
            if old is None:
                kind = NetworkError if isinstance(error, NetworkError) else type(error)
                raise kind(f"cannot subscribe to {source}: {error}") from None
            record = after_failure(old.record, error, self._clock(), self._opened_at)
            if record.problem != old.record.problem:
                log.warning("cannot refresh %s: %s", source, record.problem)
        assert old
        self._put(source, old._replace(record=record))
        changed = (record.problem, record.expired) != (old.record.problem, old.record.expired)
        if changed or is_url(location):  # files are checked often
            with suppress(StoreError):
                await on_thread(partial(self._folder.save_record, record))

    def _put(self, source: str, new: _Held) -> None:
        """Puts it in force, and tells the user if it stops blocking or blocks again."""
        old = self._held.get(source)
        self._held[source] = new
        was_stopped = old.stopped if old else None
        if not old or new.copy is not old.copy or new.stopped != was_stopped:
            self._publish()
        if new.stopped and new.stopped != was_stopped:
            log.warning("%s blocks nothing, since %s", source, new.stopped)
        elif was_stopped and not new.stopped:
            log.info("%s is back, and blocks again", source)

    def _keep(self, record: Record, copy: Copy) -> _Held:
        self._folder.save_copy(source_of(record.location), copy)
        self._folder.save_record(record)
        return self._hold(record, copy)

    def _read_folder(self) -> dict[str, _Held]:
        held = {}
        for record in self._folder.records():
            source = source_of(record.location)
            copy = self._folder.copy(source)
            if copy is None:
                problem = "our copy of it is missing or damaged"
                record = Record(record.location, problem=problem, retry_at=record.retry_at)
            held[source] = self._hold(record, copy or Copy())
        return held

    def _hold(self, record: Record, copy: Copy) -> _Held:
        ranges, spared = spare_local(copy.ranges, self._network)
        return _Held(record, replace(copy, ranges=ranges), spared)

    def _publish(self) -> None:
        in_force = [source for source in sorted(self._held) if not self._held[source].stopped]
        self.subscribed = Subscribed({s: self._held[s].copy.ranges for s in in_force})
        if self._refreshed and self._held and not self._upkeep:
            self._upkeep = asyncio.create_task(self._keep_fresh())
