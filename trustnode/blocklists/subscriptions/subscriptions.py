"""Holds a data directory's subscriptions, and refreshes them while a node runs on it."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Event
from typing import Annotated, NamedTuple, TypedDict, TypeVar

from attrs import define
from msgspec.structs import replace

from protocols.errors import InvalidInput, NetworkError, StoreError, TrustnodeError
from trustnode.blocklists.block_list import Rulings, Subscribed
from trustnode.blocklists.subscriptions.fetching import fetch
from trustnode.blocklists.subscriptions.folder import Folder, in_force
from trustnode.blocklists.subscriptions.reading import PLAIN, ParsedList, read_list
from trustnode.blocklists.subscriptions.schedule import EXPIRY_DAYS, RefreshState
from trustnode.blocklists.subscriptions.sources import (
    credit_of,
    is_url,
    locate,
    short_name,
    source_of,
    url_named,
)
from trustnode.blocklists.subscriptions.unpacking import texts_in
from trustnode.fields import Count, Time, about

T = TypeVar("T")

_TICK = 1.0  # seconds between looks at what is due
_SETTLED = 30.0  # seconds without a write, after which a file is taken to be whole

log = logging.getLogger("trustnode")


class Subscription(TypedDict):
    source: Annotated[str, about("Its path, or its URL without passwords, query and tokens")]
    name: Annotated[str, about("A short name, which no other subscription has")]
    credit: Annotated[str | None, about("Its authors and licence, if it is a list such as btn")]
    entries: Annotated[Count, about("The lines that block something, before any merging")]
    skipped: Annotated[Count, about("The lines that could not be used")]
    first_skip: Annotated[str | None, about("The number of the first of those, and the cause")]
    fetched_at: Annotated[Time | None, about("When the copy in force was read")]
    checked_at: Annotated[Time, about("When the source was last tried")]
    problem: Annotated[str | None, about("Why that failed")]
    stopped: Annotated[str | None, about("Why it blocks nothing: it is empty, or long gone")]
    spared: Annotated[list[str], about("The loopback and private networks that it lists in vain")]


class _Held(NamedTuple):
    state: RefreshState
    copy: ParsedList  # without its ranges, unless it has only one entry
    ranges: Rulings
    spared: list[str]

    @property
    def stopped(self) -> str | None:
        if self.state.expired:
            return f"it could not be refreshed for {EXPIRY_DAYS} days"
        return "it is empty" if self.copy.fetched_at and not self.copy.entries else None


@asynccontextmanager
async def open_subscriptions(
    directory: Path, network: str, clock: Callable[[], float], refreshed: bool = True
) -> AsyncIterator["Subscriptions"]:
    """Loads the subscriptions. Unless `refreshed` is set, they are fetched only on request."""
    folder = Folder(directory)
    held = await _on_thread(partial(_load, folder, network)) if folder.path.is_dir() else {}
    subscriptions = Subscriptions(
        held=held, folder=folder, network=network, clock=clock, refreshed=refreshed
    )
    try:
        yield subscriptions
    finally:
        await subscriptions.close()


@define(slots=False, kw_only=True)
class Subscriptions:
    """Subscriptions holds every subscribed list. At most one task changes a list at a time."""

    _held: dict[str, _Held]  # by source
    _folder: Folder
    _network: str
    _clock: Callable[[], float]
    _refreshed: bool

    def __attrs_post_init__(self) -> None:
        self._opened_at = self._clock()
        self._parsing = asyncio.Lock()  # one list at a time, to bound the memory
        self._busy: dict[str, asyncio.Task[None]] = {}  # by source
        self._upkeep: asyncio.Task[None] | None = None
        self._closed = False
        self._publish()

    async def close(self) -> None:
        self._closed = True
        tasks = [task for task in (self._upkeep, *self._busy.values()) if task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def all(self) -> list[Subscription]:
        return [self._describe(source) for source in sorted(self._held)]

    async def subscribe(self, given: object, encoding: str | None = None) -> Subscription:
        """Fetches a list now. If that fails, a new one is refused and a known one gets a `problem`.

        A server that has asked us to wait is not called, and its list keeps the problem it has.
        """
        known = self._find(given)
        location = self._held[known].state.location if known else locate(url_named(given) or given)
        source = source_of(location)
        while busy := self._busy.get(source):
            await asyncio.wait([busy])
        if not self._closed:
            task = self._start(location, is_asked=True, encoding=encoding)
            await asyncio.wait([task])
            if not task.cancelled():
                task.result()
                if source in self._held:
                    return self._describe(source)
        raise TrustnodeError(f"{source} was dropped, or the node was closed, while it was fetched")

    async def unsubscribe(self, given: object) -> Subscription:
        source = self._find(given) or source_of(locate(url_named(given) or given))
        if source not in self._held:
            raise InvalidInput(f"there is no subscription to {source}")
        dropped = self._describe(source)
        while busy := self._busy.get(source):
            busy.cancel()
            await asyncio.wait([busy])
        self._folder.remove(source)
        self._held.pop(source, None)
        self._publish()
        return dropped

    def _find(self, given: object) -> str | None:
        """Returns the source that has this name, or that is given itself."""
        return next((s for s, name in self._names().items() if given in (s, name)), None)

    def _names(self) -> dict[str, str]:
        names = {source: short_name(source) for source in self._held}
        uses = Counter(names.values())
        return {source: name if uses[name] == 1 else source for source, name in names.items()}

    def _describe(self, source: str) -> Subscription:
        state, copy, _, spared = held = self._held[source]
        return {
            "source": source,
            "name": self._names()[source],
            "credit": credit_of(source),
            "entries": 0 if state.expired else copy.entries,
            "skipped": copy.skipped,
            "first_skip": copy.first_skip,
            "fetched_at": copy.fetched_at,
            "checked_at": state.checked_at,
            "problem": state.problem,
            "stopped": held.stopped,
            "spared": spared.copy(),
        }

    def _start(
        self, location: str, is_asked: bool, encoding: str | None = None
    ) -> "asyncio.Task[None]":
        def finished(task: "asyncio.Task[None]") -> None:
            del self._busy[source_of(location)]
            if not task.cancelled():
                task.exception()  # it is the caller's, who may have left

        task = asyncio.create_task(self._refresh(location, is_asked, encoding))
        self._busy[source_of(location)] = task
        task.add_done_callback(finished)
        return task

    async def _keep_fresh(self) -> None:
        while self._held:
            for source, held in self._held.items():
                if source not in self._busy and held.state.is_due(self._clock()):
                    self._start(held.state.location, is_asked=False)
            await asyncio.sleep(_TICK)
        self._upkeep = None

    async def _refresh(self, location: str, is_asked: bool, encoding: str | None) -> None:
        source = source_of(location)
        old = self._held.get(source) or _Held(RefreshState(location), ParsedList(), Rulings(), [])
        if old.state.must_wait(self._clock()):
            return
        encoding = encoding or old.state.encoding
        try:
            copy = await self._newer_copy(old, is_asked, encoding)
            state = RefreshState(location, self._clock(), encoding=encoding)
            if copy:
                await _on_thread(partial(self._folder.save, state, copy))
                self._put(source, await _on_thread(partial(_hold, state, copy, self._network)))
                log.info("read %s: %d entries, %d skipped", source, copy.entries, copy.skipped)
                return
        except Exception as raised:
            # The text of an error that is not ours may quote the URL.
            unexpected = TrustnodeError(f"reading it failed with {type(raised).__name__}")
            error = raised if isinstance(raised, TrustnodeError) else unexpected
            if source not in self._held:
                kind = NetworkError if isinstance(error, NetworkError) else type(error)
                raise kind(f"cannot subscribe to {source}: {error}") from None
            state = old.state.after_failure(error, self._clock(), self._opened_at)
            if state.problem != old.state.problem:
                log.warning("cannot refresh %s: %s", source, state.problem)
        self._put(source, old._replace(state=state))
        is_news = (state.problem, state.expired) != (old.state.problem, old.state.expired)
        if is_news or is_url(location):  # files are checked often
            with suppress(StoreError):
                await _on_thread(partial(self._folder.save, state))

    async def _newer_copy(
        self, old: _Held, is_asked: bool, encoding: str | None
    ) -> ParsedList | None:
        """Returns None if the list is unchanged. A file that the user asks for is always read."""
        location = old.state.location
        is_forced = encoding != old.state.encoding or (is_asked and not is_url(location))
        conditions = {} if is_forced or not old.copy.form else old.copy.conditions
        if (fetched := await fetch(location, conditions)) is None:
            return None
        stop = Event()
        async with self._parsing:
            new = await _on_thread(
                lambda: read_list(texts_in(fetched.content), encoding, stop), stop
            )
        _refuse_if_damaged(new, old.copy)
        now = self._clock()
        is_just_written = abs(now - fetched.written_at) < _SETTLED
        if is_just_written and new.entries < old.copy.entries / 2 and not is_asked:
            return None  # its writer may not have finished
        return replace(new, fetched_at=now, conditions=fetched.conditions)

    def _put(self, source: str, new: _Held) -> None:
        """Puts it in force, and tells the user if it stops blocking or blocks again."""
        was_stopped = self._held[source].stopped if source in self._held else None
        self._held[source] = new
        self._publish()
        if new.stopped and new.stopped != was_stopped:
            log.warning("%s blocks nothing, since %s", source, new.stopped)
        elif was_stopped and not new.stopped:
            log.info("%s is back, and blocks again", source)

    def _publish(self) -> None:
        held = [self._held[source] for source in sorted(self._held)]
        self.ranges: Subscribed = tuple(one.ranges for one in held if not one.stopped)
        if self._refreshed and held and not self._upkeep:
            self._upkeep = asyncio.create_task(self._keep_fresh())


def _load(folder: Folder, network: str) -> dict[str, _Held]:
    held = {}
    for state in folder.states():
        source = source_of(state.location)
        if (copy := folder.copy(source)) is None:
            problem = "our copy of it is missing or damaged"
            state = replace(state, checked_at=0.0, problem=problem)
        held[source] = _hold(state, copy or ParsedList(), network)
    return held


def _hold(state: RefreshState, copy: ParsedList, network: str) -> _Held:
    ranges, spared = in_force(copy, source_of(state.location), network)
    return _Held(state, copy if copy.entries == 1 else replace(copy, ranges={}), ranges, spared)


def _refuse_if_damaged(new: ParsedList, old: ParsedList) -> None:
    """Refuses a list that has both shrunk and turned unreadable. Shrinking alone is no damage."""
    swaps_only_entry = new.entries == old.entries == 1 and new.ranges != old.ranges
    if 0 < new.entries < old.entries or swaps_only_entry:
        if new.ends_badly and new.skipped > old.skipped:
            raise InvalidInput("it is cut short, in the middle of a line")
        collapsed = new.entries == 1 or new.entries < old.entries / 10
        if new.skipped > old.skipped and (collapsed or new.skipped > new.entries):
            raise InvalidInput("most of its lines are no longer addresses or ranges")
        if collapsed and new.form != (old.form or PLAIN):
            raise InvalidInput("it looks like an error page: it is short, and in another form")


async def _on_thread(work: Callable[[], T], stop: Event | None = None) -> T:
    """Runs the work. If cancelled, sets `stop` and waits, lest it outlast the directory's lock."""
    running = asyncio.get_running_loop().run_in_executor(None, work)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        if stop:
            stop.set()
        with suppress(Exception):
            await running
        raise
