"""Runs an event loop on a thread of its own, which other threads call into.

Invariants:
- Every call ends: with its result, with its exception, or with a TrustnodeError once closing began.
- A caller holds no lock that the loop needs, since Ctrl-C or a signal handler can strike anywhere.
- All that was entered is left, the latest first, at `stop` or else when the program exits.

`asyncio.run_coroutine_threadsafe` would break the second: its future shares a lock with the caller.
"""

import asyncio
import atexit
import os
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager, AsyncExitStack, ExitStack, suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread, get_ident
from typing import Any, TypeVar, TypeVarTuple

from overlay.tasks import Tasks
from protocols.errors import TrustnodeError, WrongUse

try:
    from uvloop import Loop
except ImportError:
    from asyncio import SelectorEventLoop as Loop  # type: ignore[assignment]

T = TypeVar("T")
Ts = TypeVarTuple("Ts")
Manager = AbstractAsyncContextManager[Any, Any]
Answer = SimpleQueue[asyncio.Task[Any] | None]  # the finished task, or None if the loop has ended

_LOOK_UP = 0.1  # seconds

_running: set["LoopThread"] = set()


class _Loop(Loop):
    def __init__(self) -> None:
        super().__init__()
        self.threads: set[int] = set()  # its own, and those that work for it at this moment

    def run_in_executor(self, executor: Any, func: Callable[[*Ts], T], *args: *Ts) -> Any:
        def work() -> T:
            self.threads.add(get_ident())
            try:
                return func(*args)
            finally:
                self.threads.discard(get_ident())

        try:
            return super().run_in_executor(executor, work)
        except RuntimeError as error:
            if "cannot schedule new futures" not in str(error):
                raise

        # Python closes every pool when the main thread ends, though other threads may go on.
        async def work_here() -> T:
            return func(*args)

        return self.create_task(work_here())


class LoopThread:
    """A LoopThread starts at once, and is used for one run."""

    def __init__(self) -> None:
        self._loop = _Loop()
        self._process = os.getpid()
        self._calls = Tasks(failed=lambda error: None)  # the caller gets it
        self._waiting: set[Answer] = set()
        self._entered: list[Manager] = []
        self._stopping = asyncio.Event()
        self.has_ended = False
        self._thread = Thread(target=self._run, name="trustnode-loop", daemon=True)
        try:
            self._thread.start()
        except BaseException:  # after Ctrl-C it runs all the same
            self._loop.call_soon_threadsafe(self._stopping.set)
            raise

    @property
    def is_current(self) -> bool:
        """Says whether the caller is the loop, or works for it."""
        return get_ident() in self._loop.threads

    def holds(self, manager: Manager) -> bool:
        return manager in self._entered

    def call(self, name: str, work: Callable[[], Awaitable[T]]) -> T:
        """Waits for `work`, which `name` names in errors. Ctrl-C cancels it."""
        self.check_caller(name)
        begun: asyncio.Task[Any] | None = None

        async def run() -> T:
            nonlocal begun
            begun = asyncio.current_task()
            return await work()

        async def cancel() -> None:
            if begun and begun.cancel():
                await asyncio.wait([begun])

        try:
            task = self._wait(partial(self._spawn, run))
        except BaseException:
            self._wait(partial(self._spawn, cancel))
            raise
        if task is None or task.cancelled():
            raise TrustnodeError(f"the node was closed during {name}")
        result: T = task.result()
        return result

    def enter(self, manager: Manager) -> None:
        """Does the first half of `async with manager`, on the loop."""
        has_entered = False

        async def enter() -> None:
            nonlocal has_entered
            await manager.__aenter__()
            self._entered.append(manager)
            has_entered = True

        try:
            self.call("entering", enter)
        except BaseException:
            if has_entered:  # Ctrl-C came too late to cancel it
                self.leave(manager)
            raise

    def leave(self, manager: Manager) -> None:
        """Does the second half. A forked child has no loop, and leaves its parent's alone."""
        if self.holds(manager) and os.getpid() == self._process:
            try:
                self.call("leaving", partial(self._leave, manager))
            except TrustnodeError:
                if not self._stopping.is_set():  # else `stop` sees to it
                    raise

    def stop(self) -> None:
        """Ends the calls, leaves all that was entered, and ends the thread, despite one Ctrl-C."""
        if self.has_ended or os.getpid() != self._process:
            return
        self.check_caller("leaving")
        try:
            self._wait(lambda answer: self._stopping.set())  # the loop's end is the answer
        finally:
            self._wait(lambda answer: self._stopping.set())
            self._thread.join()
        self._main.result()

    def check_caller(self, name: str) -> None:
        if os.getpid() != self._process:
            raise WrongUse(
                "a SyncNode does not survive a fork: give the child process one of its own, "
                "with another data directory"
            )
        if self.is_current:
            raise WrongUse(
                f"{name} would wait for ever: a SyncNode cannot be called from its own threads, "
                "as from a model or a log handler"
            )

    def _wait(self, begin: Callable[[Answer], None]) -> asyncio.Task[Any] | None:
        answer = Answer()
        self._waiting.add(answer)  # first, so that a loop that ends from now on answers it
        try:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(begin, answer)
            return None if self.has_ended else _next_in(answer)
        finally:
            self._waiting.discard(answer)

    def _spawn(self, work: Callable[[], Coroutine[Any, Any, object]], answer: Answer) -> None:
        if self._stopping.is_set():
            answer.put(None)
        else:
            self._calls.spawn(work()).add_done_callback(answer.put)

    def _run(self) -> None:
        loop = self._loop
        loop.threads.add(get_ident())
        self._main = loop.create_task(self._serve())
        _running.add(self)
        try:
            with ThreadPoolExecutor(thread_name_prefix="trustnode") as pool:
                loop.set_default_executor(pool)
                while not self._main.done():
                    with suppress(BaseException):  # a task's SystemExit too stays in that task
                        loop.run_until_complete(self._main)
            loop.close()
        finally:
            _running.discard(self)
            loop.threads.clear()  # a later thread may get the same number
            self.has_ended = True
            for answer in self._waiting.copy():
                answer.put(None)

    async def _serve(self) -> None:
        await self._stopping.wait()
        await self._calls.close()
        async with AsyncExitStack() as stack:
            for manager in self._entered:
                stack.push_async_callback(self._leave, manager)

    async def _leave(self, manager: Manager) -> None:
        if self.holds(manager):
            self._entered.remove(manager)
            await manager.__aexit__(None, None, None)


def _next_in(answer: Answer) -> asyncio.Task[Any] | None:
    """Wakes now and then. A signal that comes just before a wait begins does not end that wait,
    and Python runs the handler only afterwards.
    """
    while True:
        with suppress(Empty):
            return answer.get(timeout=_LOOK_UP)


@atexit.register
def _stop_all() -> None:
    with ExitStack() as stack:
        for thread in _running.copy():
            stack.callback(thread.stop)
