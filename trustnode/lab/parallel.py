"""Runs long tasks on every core, with one count of their progress."""

import gc
import os
import signal
from collections.abc import Callable, Sequence
from multiprocessing import get_context
from multiprocessing.sharedctypes import Synchronized
from typing import TypeVar

T = TypeVar("T")
Advance = Callable[[int], None]  # is told how many more steps are done

_steps: "Synchronized[int]"  # in a worker: the count that all workers share


def ignore(steps: int) -> None:
    """Stands in for an Advance where nobody watches the progress."""


def run_all(
    tasks: Sequence[Callable[[Advance], T]], jobs: int | None = None, advance: Advance = ignore
) -> list[T]:
    """Returns the tasks' results in order. They run on `jobs` processes, by default one a core."""
    processes = min(jobs or cores(), len(tasks))
    if processes <= 1:
        return [_run(task, advance) for task in tasks]
    context = get_context("spawn")  # forking would copy the progress bar's thread and its locks
    steps = context.Value("q", 0)
    shown = 0
    with context.Pool(processes, _start, (steps,)) as pool:
        results = pool.starmap_async(_run, [(task, _count) for task in tasks], chunksize=1)
        while True:
            results.wait(0.2)
            finished = results.ready()  # asked first, so that the last count is whole
            done = steps.value
            advance(done - shown)
            shown = done
            if finished:
                return results.get()


def _run(task: Callable[[Advance], T], advance: Advance) -> T:
    """Collects garbage rarely: a Ledger holds millions of objects, and frees no cycles."""
    usual = gc.get_threshold()
    gc.set_threshold(20_000, 20, 20)
    try:
        return task(advance)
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
