"""How a command tells a daemon that is starting from one that is not there.

Making a key and joining the network take seconds, and the API opens only afterwards. Until then the
daemon holds a lock on the data directory itself, which the kernel drops if the daemon dies.
"""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from overlay.store.datadir import LOCK_FILE, is_locked

_HEAD_START = 1.0  # seconds for a daemon that was launched together with the command to show itself
_PATIENCE = 60.0
_PAUSE = 0.05


@contextmanager
def starting(directory: Path) -> Iterator[Callable[[], None]]:
    """Mark the directory until the yielded function is called. If left empty, a new one goes."""
    made = [path for path in (directory, *directory.parents) if not os.path.lexists(path)]
    descriptor = _mark(directory)

    def started() -> None:
        nonlocal descriptor
        if descriptor is not None:
            os.close(descriptor)
            descriptor = None

    try:
        yield started
    finally:
        started()
        with suppress(OSError):  # it is not empty
            for path in made:
                path.rmdir()


def _mark(directory: Path) -> int | None:
    """What is wrong with the directory is left for the node to explain."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(directory, os.O_RDONLY)
    except OSError:
        return None
    for _ in range(3):  # a command may be testing the lock just now
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        time.sleep(_PAUSE)
    return descriptor


def is_starting(directory: Path) -> bool:
    return is_locked(directory)


def is_in_use(directory: Path) -> bool:
    """By any node, be it a daemon or embedded in a program."""
    return is_locked(directory / LOCK_FILE)


def wait_for_start(directory: Path, tell: Callable[[str], None]) -> None:
    """Return once no daemon is starting there, or after a minute."""
    _wait(lambda: is_starting(directory) or is_in_use(directory), _HEAD_START)
    if is_starting(directory):
        tell("The node is starting; waiting for it.")
        _wait(lambda: not is_starting(directory), _PATIENCE)


def _wait(done: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not done() and time.monotonic() < deadline:
        time.sleep(_PAUSE)
