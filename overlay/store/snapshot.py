"""Copies a store as of one moment, with the commits that are still only in its log."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import mkstemp
from typing import BinaryIO

from overlay.store.database import check_store, read_only
from protocols.errors import StoreError

_NO_INDEX = ("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR_SHM")


def counts_in(store: sqlite3.Connection) -> tuple[int, int]:
    """Returns how many own ratings and held statements it has."""
    query = "SELECT (SELECT count(*) FROM ratings), (SELECT count(*) FROM held)"
    ratings, statements = store.execute(query).fetchone()
    return ratings, statements


@contextmanager
def snapshot_of(store: Path, folder: Path | None) -> Iterator[tuple[BinaryIO, tuple[int, int]]]:
    """Copies the store into a file in `folder` that loses its name before it gets any content."""
    in_place = _opens_in_place(store)
    connect = read_only if in_place else _read_alone
    before = _versions(store)
    if not check_store(store, connect):
        raise StoreError(f"{store.parent} has no store yet; start the node once")
    descriptor, name = mkstemp(prefix=".trustnode-", dir=folder)
    with open(descriptor, "rb") as file:
        with closing(_nameless(name)) as copy, closing(connect(store)) as source:
            source.execute("BEGIN")
            counts = counts_in(source)
            source.backup(copy)
        if not in_place and _versions(store) != before:
            raise StoreError(f"a node began to use {store} while it was copied; try again")
        yield file, counts


def _nameless(name: str) -> sqlite3.Connection:
    try:
        copy = sqlite3.connect(name)
        copy.execute("PRAGMA journal_mode = OFF")
        return copy
    finally:
        os.unlink(name)


def _opens_in_place(store: Path) -> bool:
    """Tells whether SQLite can have its -wal and -shm files, as it may not on a read-only disk."""
    try:
        with closing(read_only(store)) as sql:
            sql.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return not error.sqlite_errorname.startswith(_NO_INDEX)
    return True


def _read_alone(store: Path) -> sqlite3.Connection:
    """Opens the store with no locks. No node runs on it, or its -shm file would be there."""
    if not Path(f"{store}-wal").exists():
        return read_only(store, "immutable=1")
    sql = read_only(store, "vfs=unix-none")
    sql.execute("PRAGMA locking_mode = EXCLUSIVE")  # it then keeps the log's index in memory
    return sql


def _versions(store: Path) -> dict[str, tuple[int, int]]:
    """Returns the size and time of change of the store and of its log, unless that is empty."""
    versions = {}
    for suffix in ("", "-wal"):
        with suppress(FileNotFoundError):
            if (found := Path(f"{store}{suffix}").stat()).st_size:
                versions[suffix] = found.st_size, found.st_mtime_ns
    return versions
