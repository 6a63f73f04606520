"""Copying a store as of one moment, with the commits that are still only in its log."""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from overlay.store.database import check_store, read_only
from protocols.errors import StoreError


def take_snapshot(store: Path, target: Path) -> bool:
    """Write `target`, a single file. False if there is no store."""
    if store.exists() and not _opens_in_place(store):
        return _copy_files(store, target)
    if not check_store(store):
        return False
    target.touch(0o600)
    with closing(read_only(store)) as source, closing(sqlite3.connect(target)) as copy:
        source.backup(copy)
    return True


def _opens_in_place(store: Path) -> bool:
    """SQLite reads through two files beside the store. On a read-only mount it cannot make them."""
    try:
        with closing(read_only(store)) as sql:
            sql.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return not error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY"))
    return True


def _copy_files(store: Path, target: Path) -> bool:
    """A running node would have made those two files, so nothing writes unless one starts."""
    before = _versions(store)
    for suffix in ("", "-wal"):
        with suppress(FileNotFoundError):
            _copy(Path(f"{store}{suffix}"), Path(f"{target}{suffix}"))
    if _versions(store) != before:
        raise StoreError(f"a node began to use {store} while it was copied; try again")
    try:
        if not check_store(target):
            return False
    except StoreError as error:
        raise StoreError(str(error).replace(str(target), str(store))) from None
    with closing(sqlite3.connect(target)) as copy:
        copy.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # moves the log's commits into the file
    return True


def _copy(source: Path, target: Path) -> None:
    try:
        original = source.open("rb")
    except PermissionError as error:
        raise StoreError(f"cannot read {source}: {error.strerror}") from None
    target.touch(0o600)
    with original, target.open("wb") as copy:
        shutil.copyfileobj(original, copy)


def _versions(store: Path) -> dict[str, tuple[int, int]]:
    """The size and time of change of each of the store's files."""
    versions = {}
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            found = Path(f"{store}{suffix}").stat()
            versions[suffix] = found.st_size, found.st_mtime_ns
    return versions
