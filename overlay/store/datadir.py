"""Locks the data directory for one node at a time, and keeps its identity."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import shake_128
from itertools import count
from pathlib import Path
from random import Random
from typing import BinaryIO

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from platformdirs import user_data_path

from overlay.pacing import in_turns
from protocols.errors import InvalidInput, StoreError, shown
from protocols.identity import Identity, work_of

KEY_FILE = "identity.pem"
STORE_FILE = "store.db"
LOCK_FILE = "lock"
SETTINGS_FILE = "trustnode.toml"
RESERVE_FILE = "reserve"
RESTORED_FILE = "restored"  # it is empty, and says that the node came from a backup

_KEYS_AT_ONCE = 50  # that are tried between two turns of the loop
_RESERVED_BYTES = 128 << 10
_LOCK_TRIES = 10  # `is_locked` holds a lock for an instant, which must not turn a node away
_LOCK_PAUSE = 0.005
_WRITE_FAILURES = (errno.EIO, errno.ENOSPC, errno.EDQUOT)


def default_data_dir() -> Path:
    return user_data_path("trustnode")


def user_path(path: object, what: str = "the data directory") -> Path:
    """Returns a path that a user gave, with `~` expanded. `what` names it in an error."""
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not (isinstance(name, str) and name):
        raise InvalidInput(f"{what} must be a path, not {shown(path)}")
    if "\0" in name:
        raise InvalidInput(f"{what} must be a path, and {shown(name)} has a NUL byte")
    try:
        os.fsencode(name)
        return Path(name).expanduser()
    except UnicodeEncodeError:
        raise InvalidInput(f"{what} must be a path, and no file can be {shown(name)}") from None
    except RuntimeError:
        user = Path(name).parts[0].removeprefix("~")
        cause = f"there is no user {shown(user)}" if user else "HOME is not set"
        raise InvalidInput(
            f"there is no home directory for {what} {shown(name)}: {cause}"
        ) from None


class DirectoryLock:
    """A DirectoryLock creates the directory and holds it. It ends with the process."""

    def __init__(self, directory: Path) -> None:
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._file = os.open(directory / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise StoreError(f"cannot use {directory} as the data directory: {cause}") from None
        for _ in range(_LOCK_TRIES):
            with suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            time.sleep(_LOCK_PAUSE)
        os.close(self._file)
        raise StoreError(
            f"the data directory {directory} is in use by another node; "
            "stop that one, or give this one a directory of its own"
        )

    def release(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)  # a forked child may share the descriptor
        os.close(self._file)


def home_of(directory: Path) -> str:
    """Returns a mark that a data directory keeps, and no copy of it does."""
    lock = (directory / LOCK_FILE).stat()
    return f"{(directory / STORE_FILE).stat().st_ino} {lock.st_ino} {lock.st_mtime_ns}"


def is_locked(path: Path) -> bool:
    """Returns whether some process holds an exclusive lock on this file or directory."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False


async def load_identity(directory: Path, work: int, random: Random) -> Identity:
    """Returns the directory's key, which it first makes by trying until one carries the work."""
    path = directory / KEY_FILE
    if not path.exists():
        if (directory / STORE_FILE).exists():
            raise StoreError(
                f"{path} is missing, and the store beside it belongs to that key; "
                "restore the file, or use a new data directory"
            )
        async for _ in in_turns(count(), _KEYS_AT_ONCE):
            if work_of((made := Identity(random.randbytes(32))).public) >= work:
                save_identity(directory, made)
                break
    identity = read_identity(path)
    _keep_private(path)
    if work_of(identity.public) < work:
        raise InvalidInput(
            f"the key in {directory} carries {work_of(identity.public)} bits of identity work, and "
            f"{work} are set; lower the setting, or use a new data directory to get a new identity"
        )
    return identity


def save_identity(directory: Path, identity: Identity) -> None:
    pem = (
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.NoEncryption(),
    )
    write_private(directory / KEY_FILE, identity.key.private_bytes(*pem))


def read_identity(path: Path) -> Identity:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
        if not isinstance(key, Ed25519PrivateKey):
            raise ValueError
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise StoreError(
            f"{path} is damaged, or not an Ed25519 key; restore it, or use a new data directory"
        ) from None
    return Identity(key.private_bytes_raw())


def _keep_private(path: Path) -> None:
    try:
        if path.stat().st_mode & 0o077:  # as after a careless copy
            path.chmod(0o600)
    except OSError as error:
        raise StoreError(f"cannot make {path} private: {error.strerror}") from None


def write_private(path: Path, content: bytes) -> None:
    """Writes a file whole or not at all, onto the disk, and readable by its owner alone."""
    draft = path.with_name(path.name + ".new")
    try:
        draft.unlink(missing_ok=True)
        with private_file(draft) as file:
            file.write(content)
        draft.replace(path)
        sync_directory(path.parent)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def private_file(path: Path) -> Iterator[BinaryIO]:
    """Opens a new file that only its owner can read. It is on disk when the block ends."""
    with open(path, "xb", opener=_open_private) as file:
        yield file
        file.flush()
        sync_file(file.fileno())


def sync_file(descriptor: int, data_only: bool = False) -> None:
    """Returns once what was written would survive a power cut. `data_only` skips its times.

    On macOS `fsync` stops at the drive's cache, and only F_FULLFSYNC goes through it.
    """
    if hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno in _WRITE_FAILURES:  # any other says that the file system lacks it
                raise
    if data_only and hasattr(os, "fdatasync"):
        os.fdatasync(descriptor)
    else:
        os.fsync(descriptor)


def sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        sync_file(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def using_reserved_space(directory: Path) -> Iterator[None]:
    """Frees some reserved disk space for the block, and then reserves what is left of it.

    So a node starts on a full disk, though it must make the index of SQLite's log, and the like.
    """
    with suppress(OSError):
        (directory / RESERVE_FILE).unlink()
    try:
        yield
    finally:
        reserve_space(directory)


def reserve_space(directory: Path) -> None:
    """Writes bytes that look random, since a file system may store zeros in no space at all."""
    with suppress(OSError), open(directory / RESERVE_FILE, "ab", opener=_open_private) as file:
        file.write(shake_128().digest(_RESERVED_BYTES)[file.tell() :])


def _open_private(name: str, flags: int) -> int:
    return os.open(name, flags, 0o600)
