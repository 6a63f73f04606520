"""A little disk space that is set aside, so that a node can start on a full disk.

To start, a node must make a few small files: the index of SQLite's log, and the API's address.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import shake_128
from pathlib import Path

RESERVE_FILE = "reserve"

_BYTES = 128 << 10


@contextmanager
def using_reserve(directory: Path) -> Iterator[None]:
    """Free the space for this block, and then set aside as much of it as is left."""
    with suppress(OSError):
        (directory / RESERVE_FILE).unlink()
    try:
        yield
    finally:
        refill_reserve(directory)


def refill_reserve(directory: Path) -> None:
    """With bytes that look random, since a file system may store zeros in no space at all."""
    path = directory / RESERVE_FILE
    with suppress(OSError):
        path.touch(0o600)
        with path.open("ab") as file:
            file.write(shake_128().digest(_BYTES)[file.tell() :])
