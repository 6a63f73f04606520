"""Owns background tasks, and offers small tools for the event loop."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, Generic, TypeVar, TypeVarTuple

from protocols.errors import TrustnodeError

T = TypeVar("T")
U = TypeVar("U")
Args = TypeVarTuple("Args")

log = logging.getLogger("trustnode")


def _log_failure(error: BaseException) -> None:
    expected = isinstance(error, TrustnodeError)
    log.error("background work failed: %s", error, exc_info=None if expected else error)


class Watchers(list[Callable[[*Args], None]], Generic[*Args]):
    """A part keeps the functions that want to hear of an event in such a list."""

    def notify(self, *args: *Args) -> None:
        for watcher in self:
            watcher(*args)


class Tasks:
    def __init__(self, failed: Callable[[BaseException], None] = _log_failure) -> None:
        self._failed = failed
        self._running: set[asyncio.Task[Any]] = set()
        self._closed = False

    def spawn(self, work: Coroutine[Any, Any, T]) -> "asyncio.Task[T]":
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        if self._closed:
            task.cancel()
        return task

    def repeat(self, step: Callable[[], Awaitable[float]], pause: float = 0.0) -> asyncio.Event:
        """Runs `step` for ever. It returns how long to rest, and the returned event ends a rest."""
        wake = asyncio.Event()
        self.spawn(self._repeat(step, wake, pause))
        return wake

    async def close(self) -> None:
        self._closed = True
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)

    def _finished(self, task: "asyncio.Task[Any]") -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._failed(error)

    async def _repeat(
        self, step: Callable[[], Awaitable[float]], wake: asyncio.Event, pause: float
    ) -> None:
        loop = asyncio.get_running_loop()
        while not self._closed:  # a step's own error can take the place of its cancellation
            timer = loop.call_later(pause, wake.set)
            try:
                await wake.wait()
            finally:
                timer.cancel()
            wake.clear()
            try:
                pause = await step()
            except Exception as error:  # upkeep must outlive a full disk
                self._failed(error)
                pause = 10.0


def delayed(action: Callable[[], None], delay: float) -> Callable[[], None]:
    """Returns a trigger that acts after the delay, once for all the calls meanwhile.

    It costs its caller less than waking a task that then sleeps.
    """
    loop = asyncio.get_running_loop()
    is_pending = False

    def act() -> None:
        nonlocal is_pending
        is_pending = False
        action()

    def trigger() -> None:
        nonlocal is_pending
        if not is_pending:
            is_pending = True
            loop.call_later(delay, act)

    return trigger


async def each(items: Iterable[T], work: Callable[[T], Awaitable[object]], width: int) -> None:
    """Does `work` for all items, `width` at a time. The first error ends the rest and is raised."""
    queue = list(items)[::-1]

    async def worker() -> None:
        while queue:
            await work(queue.pop())

    if len(queue) <= 1:
        await worker()
    else:
        await _together([worker() for _ in range(min(width, len(queue)))])


async def both(first: Coroutine[Any, Any, T], second: Coroutine[Any, Any, U]) -> tuple[T, U]:
    """Runs the two at once. An error in one ends the other and is raised."""
    one, other = await _together([first, second])
    return one, other


async def _together(works: Iterable[Coroutine[Any, Any, Any]]) -> list[Any]:
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(work) for work in works]
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [task.result() for task in tasks]


def settle(future: "asyncio.Future[Any]", result: object = None) -> None:
    if not future.done():
        future.set_result(result)
