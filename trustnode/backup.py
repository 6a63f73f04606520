"""Backups: a ZIP file of a node's key and a snapshot of its store. Nothing is ever overwritten."""

import os
import shutil
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from overlay.database import check_store, read_only
from overlay.datadir import KEY_FILE, STORE_FILE, DirectoryLock, read_identity, sync_directory
from protocols.errors import InvalidInput, StoreError

_MEMBERS = (STORE_FILE, KEY_FILE)  # a restore cut short leaves no key, so no node starts on it
_UNREADABLE = (BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError)


def back_up(directory: Path, file: Path) -> dict[str, Any]:
    """The node may be running: SQLite copies the store as of one moment."""
    if not (directory / KEY_FILE).exists():
        raise InvalidInput(f"{directory} holds no node; name its directory with --data-dir")
    if os.path.lexists(file):
        raise InvalidInput(f"{file} already exists and was left as it is; give a new file name")
    read_identity(directory / KEY_FILE)
    if not check_store(directory / STORE_FILE):
        raise StoreError(f"{directory} has no store yet; start the node once")
    with _explained(f"write {file}"), _scratch(file.parent) as scratch:
        shutil.copy(directory / KEY_FILE, scratch)
        with (
            closing(read_only(directory / STORE_FILE)) as store,
            closing(sqlite3.connect(scratch / STORE_FILE)) as snapshot,
        ):
            store.backup(snapshot)
        (scratch / STORE_FILE).chmod(0o600)
        contents = _contents(scratch)
        with (
            _private(scratch / "draft") as draft,
            ZipFile(draft, "w", ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for name in _MEMBERS:
                archive.write(scratch / name, name)
        _move(scratch / "draft", file)
    return contents


def restore(file: Path, directory: Path) -> dict[str, Any]:
    """Into a directory that holds no node. Nothing appears there until all is checked."""
    with _explained(f"restore {file}"), ExitStack() as stack:
        source = stack.enter_context(file.open("rb"))
        stack.callback(DirectoryLock(directory).release)
        for name in (*_MEMBERS, f"{STORE_FILE}-wal"):
            if os.path.lexists(directory / name):
                raise InvalidInput(
                    f"{directory} already holds {name} and was left as it is; "
                    "restore into a new data directory"
                )
        scratch = stack.enter_context(_scratch(directory))
        try:
            _unpack(source, scratch)
        except _UNREADABLE as error:
            raise InvalidInput(f"{file} is damaged, or not a trustnode backup: {error}") from None
        try:
            contents = _contents(scratch)
        except StoreError as error:
            cause = str(error).replace(f"{scratch}/", "its ").partition(";")[0]
            raise InvalidInput(f"{file} cannot be restored: {cause}") from None
        for name in _MEMBERS:
            _move(scratch / name, directory / name)
    return contents


def _unpack(source: BinaryIO, scratch: Path) -> None:
    """The archive's own paths are never used, so it may have been repacked inside a folder."""
    with ZipFile(source) as archive:
        for name in _MEMBERS:
            found = [m for m in archive.infolist() if PurePosixPath(m.filename).name == name]
            if len(found) != 1:
                raise BadZipFile(f"it has {len(found) or 'no'} {name}")
            if any(m.filename == f"{found[0].filename}-wal" for m in archive.infolist()):
                raise BadZipFile("it is a plain copy of a data directory; unzip it instead")
            if found[0].file_size > shutil.disk_usage(scratch).free:
                raise StoreError(f"the disk that holds {scratch.parent} has no room for {name}")
            with archive.open(found[0]) as member, _private(scratch / name) as target:
                shutil.copyfileobj(member, target)


def _contents(directory: Path) -> dict[str, Any]:
    identity = read_identity(directory / KEY_FILE)
    if not check_store(directory / STORE_FILE):
        raise StoreError(f"{directory / STORE_FILE} is empty")
    with closing(read_only(directory / STORE_FILE)) as store:
        counts = "SELECT (SELECT count(*) FROM ratings), (SELECT count(*) FROM held)"
        ratings, statements = store.execute(counts).fetchone()
    return {"id": identity.name, "ratings": ratings, "statements": statements}


@contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    with TemporaryDirectory(prefix=".trustnode-", dir=parent) as name:
        yield Path(name)


@contextmanager
def _private(path: Path) -> Iterator[BinaryIO]:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        yield file
        file.flush()
        os.fsync(file)


def _move(source: Path, target: Path) -> None:
    target.touch(0o600, exist_ok=False)  # claims the name, which may have been taken meanwhile
    source.replace(target)
    sync_directory(target.parent)


@contextmanager
def _explained(action: str) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"cannot {action}: {getattr(error, 'strerror', None) or error}") from None
