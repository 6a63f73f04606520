"""Long jobs on every core, with one count of their progress."""

import gc
import os
import signal
from collections.abc import Callable, Sequence
from multiprocessing import get_context
from multiprocessing.sharedctypes import Synchronized
from typing import TypeVar

from protocols.errors import InvalidInput

Job = TypeVar("Job")
Result = TypeVar("Result")
Advance = Callable[[int], None]

_steps: "Synchronized[int]"  # in a worker: the count that all workers share


def ignore(steps: int) -> None:
    """Progress that nobody watches."""


def run_all(
    work: Callable[[Job, Advance], Result],
    tasks: Sequence[Job],
    jobs: int | None = None,
    advance: Advance = ignore,
) -> list[Result]:
    """`work(task, advance)` for each task, in order, on `jobs` processes (default: all cores)."""
    if jobs is not None and jobs < 1:
        raise InvalidInput(f"jobs must be at least 1, not {jobs}")
    processes = min(jobs or cores(), len(tasks))
    if processes <= 1:
        return [_run(work, task, advance) for task in tasks]
    context = get_context("spawn")  # forking would copy the progress bar's thread and its locks
    steps = context.Value("q", 0)
    shown = 0
    with context.Pool(processes, _start, (steps,)) as pool:
        results = pool.starmap_async(_run, [(work, task, _count) for task in tasks], chunksize=1)
        while True:
            results.wait(0.2)
            finished = results.ready()  # asked first, so that the last count is whole
            done = steps.value
            advance(done - shown)
            shown = done
            if finished:
                return results.get()


def _run(work: Callable[[Job, Advance], Result], task: Job, advance: Advance) -> Result:
    """A Ledger holds millions of objects and sheds no cycles, so searching it is time lost."""
    usual = gc.get_threshold()
    gc.set_threshold(20_000, 20, 20)
    try:
        return work(task, advance)
    finally:
        gc.set_threshold(*usual)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(steps: "Synchronized[int]") -> None:
    global _steps
    _steps = steps
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C and ends the pool


def _count(steps: int) -> None:
    with _steps.get_lock():
        _steps.value += steps
