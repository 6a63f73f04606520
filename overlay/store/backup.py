"""Backups: a ZIP file of a node's key, store and subscriptions. Nothing is ever overwritten."""

import os
import re
import shutil
import sqlite3
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

from overlay.store.database import check_store, read_only
from overlay.store.datadir import (
    KEY_FILE,
    STORE_FILE,
    DirectoryLock,
    read_identity,
    save_identity,
    sync_directory,
    sync_file,
)
from overlay.store.snapshot import take_snapshot
from protocols.errors import InvalidInput, StoreError

_MEMBERS = (STORE_FILE, KEY_FILE)  # a restore cut short leaves no key, so no node starts on it
_DRAFT = "draft"
_SUBSCRIBED = re.compile(r"(?:.*/)?(subscriptions/[0-9a-f]{32}\.(?:json|copy))")


def back_up(directory: Path, file: Path) -> dict[str, Any]:
    """The node may be running, and its directory may be read-only."""
    _require_node(directory)
    if os.path.lexists(file):
        raise InvalidInput(f"{file} already exists and was left as it is; give a new file name")
    with _explained(f"write {file}"), _scratch(file.parent) as scratch:
        contents = _pack(directory, scratch)
        _move(scratch / _DRAFT, file)
    return contents


def back_up_to_stream(directory: Path, stream: BinaryIO) -> dict[str, Any]:
    """Nothing is sent until the backup is whole, in the system's temporary directory."""
    _require_node(directory)
    with _explained("write the backup"), _scratch(None) as scratch:
        contents = _pack(directory, scratch)
        with (scratch / _DRAFT).open("rb") as draft:
            shutil.copyfileobj(draft, stream)
        stream.flush()
        if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            sync_file(stream.fileno())
    return contents


def restore(file: Path, directory: Path) -> dict[str, Any]:
    """Into a directory that holds no node. Nothing appears there until all is checked."""
    with _explained(f"restore {file}"), file.open("rb") as source:
        return restore_from_stream(source, directory, str(file))


def restore_from_stream(source: BinaryIO, directory: Path, file: str) -> dict[str, Any]:
    """`file` names the source in an error."""
    with _explained(f"restore {file}"), ExitStack() as stack:
        stack.callback(DirectoryLock(directory).release)
        for name in (*_MEMBERS, f"{STORE_FILE}-wal"):
            if os.path.lexists(directory / name):
                raise InvalidInput(
                    f"{directory} already holds {name} and was left as it is; "
                    "restore into a new data directory"
                )
        scratch = stack.enter_context(_scratch(directory))
        if not source.seekable():  # a ZIP file is read from its end
            piped = source
            source = stack.enter_context((scratch / _DRAFT).open("w+b"))
            shutil.copyfileobj(piped, source)
        try:
            _unpack(source, scratch)
        except (StoreError, OSError):
            raise
        except Exception as error:  # zipfile and each of its decompressors have errors of their own
            raise InvalidInput(f"{file} is damaged, or not a trustnode backup: {error}") from None
        try:
            contents = _contents(scratch)
        except StoreError as error:
            cause = str(error).replace(f"{scratch}/", "its ").partition(";")[0]
            raise InvalidInput(f"{file} cannot be restored: {cause}") from None
        for path in scratch.glob("subscriptions/*"):
            (directory / "subscriptions").mkdir(mode=0o700, exist_ok=True)
            with suppress(FileExistsError):  # the directory has that subscription already
                _move(path, directory / "subscriptions" / path.name)
        for name in _MEMBERS:
            _move(scratch / name, directory / name)
    return contents


def _require_node(directory: Path) -> None:
    if not (directory / KEY_FILE).exists():
        raise InvalidInput(f"{directory} holds no node; name its directory with --data-dir")


def _pack(directory: Path, scratch: Path) -> dict[str, Any]:
    """Write the backup as the draft in `scratch`."""
    save_identity(scratch, read_identity(directory / KEY_FILE))
    if not take_snapshot(directory / STORE_FILE, scratch / STORE_FILE):
        raise StoreError(f"{directory} has no store yet; start the node once")
    contents = _contents(scratch)
    with (
        _private(scratch / _DRAFT) as draft,
        ZipFile(draft, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive,
    ):
        for name in _MEMBERS:
            archive.write(scratch / name, name)
        for path in directory.glob("subscriptions/*"):
            if subscribed := _SUBSCRIBED.fullmatch(f"subscriptions/{path.name}"):
                with suppress(FileNotFoundError):  # it has just been dropped
                    archive.write(path, subscribed[1])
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
            _extract(archive, found[0], scratch, name)
        (scratch / "subscriptions").mkdir()
        for member in archive.infolist():
            if subscribed := _SUBSCRIBED.fullmatch(member.filename):
                _extract(archive, member, scratch, subscribed[1])


def _extract(archive: ZipFile, member: ZipInfo, scratch: Path, name: str) -> None:
    if member.file_size > shutil.disk_usage(scratch).free:
        raise StoreError(f"the disk that holds {scratch.parent} has no room for {name}")
    with archive.open(member) as source, _private(scratch / name) as target:
        shutil.copyfileobj(source, target)


def _contents(directory: Path) -> dict[str, Any]:
    identity = read_identity(directory / KEY_FILE)
    if not check_store(directory / STORE_FILE):
        raise StoreError(f"{directory / STORE_FILE} is empty")
    with closing(read_only(directory / STORE_FILE)) as store:
        counts = "SELECT (SELECT count(*) FROM ratings), (SELECT count(*) FROM held)"
        ratings, statements = store.execute(counts).fetchone()
    return {"id": identity.name, "ratings": ratings, "statements": statements}


@contextmanager
def _scratch(parent: Path | None) -> Iterator[Path]:
    with TemporaryDirectory(prefix=".trustnode-", dir=parent) as name:
        yield Path(name)


@contextmanager
def _private(path: Path) -> Iterator[BinaryIO]:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        yield file
        file.flush()
        sync_file(file.fileno())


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
