"""Lets a command tell a daemon that is starting from one that is not there.

Making a key and joining the network take seconds, and the API opens only afterwards. Until then the
daemon holds a lock on the data directory itself, which the kernel drops if the daemon dies.
"""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from overlay.store.datadir import LOCK_FILE, is_locked
from protocols.errors import NetworkError

_HEAD_START = 1.0  # seconds for a daemon that was launched together with the command to show itself
_PATIENCE = 60.0
_PAUSE = 0.05


@contextmanager
def starting(directory: Path) -> Iterator[Callable[[], None]]:
    """Marks the directory until the yielded function is called. Removes a new one left empty."""
    made = [path for path in (directory, *directory.parents) if not os.path.lexists(path)]
    try:
        with ExitStack() as mark:
            with suppress(OSError):  # what is wrong with the directory is the node's to explain
                directory.mkdir(mode=0o700, parents=True, exist_ok=True)
                descriptor = os.open(directory, os.O_RDONLY)
                mark.callback(os.close, descriptor)
                _lock(directory, descriptor)
            yield mark.close
    finally:
        with suppress(OSError):  # it is not empty
            for path in made:
                path.rmdir()


def _lock(directory: Path, descriptor: int) -> None:
    """Outwaits commands that are testing the lock, but leaves it to a daemon that holds it."""
    while not is_starting(directory):
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(_PAUSE)


def is_starting(directory: Path) -> bool:
    return is_locked(directory)


def is_in_use(directory: Path) -> bool:
    """Says whether any node has the directory, be it a daemon or embedded in a program."""
    return is_locked(directory / LOCK_FILE)


def why_unreachable(directory: Path) -> NetworkError:
    """Returns the error for a directory on which no API answers."""
    if is_starting(directory):
        return NetworkError(
            f"the node on {directory} is still starting: it makes its key, checks its store and "
            "joins the network first; try again shortly"
        )
    if is_in_use(directory):
        return NetworkError(
            f"the node on {directory} has no API open: it is starting or stopping, or it is "
            "embedded in another program"
        )
    return NetworkError(
        f"no node is running on {directory}; start one with `trustnode run`, "
        "or name its directory with --data-dir"
    )


def wait_for_start(directory: Path, tell: Callable[[str], None]) -> None:
    """Returns once no daemon is starting there, or after a minute."""
    _wait(lambda: is_starting(directory) or is_in_use(directory), _HEAD_START)
    if is_starting(directory):
        tell("The node is starting; waiting for it.")
        _wait(lambda: not is_starting(directory), _PATIENCE)


def _wait(done: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not done() and time.monotonic() < deadline:
        time.sleep(_PAUSE)
