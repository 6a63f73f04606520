"""The data directory: one node at a time, and its identity."""

import asyncio
import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from random import Random
from typing import BinaryIO

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from platformdirs import user_data_path

from protocols.errors import InvalidInput, StoreError, shown
from protocols.identity import Identity, work_of

KEY_FILE = "identity.pem"
STORE_FILE = "store.db"
LOCK_FILE = "lock"
SETTINGS_FILE = "trustnode.toml"
RESTORED_FILE = "restored"  # it is empty, and says that the node came from a backup

_LOCK_TRIES = 10  # `is_locked` holds a lock for an instant, which must not turn a node away
_LOCK_PAUSE = 0.005
_WRITE_FAILURES = (errno.EIO, errno.ENOSPC, errno.EDQUOT)


def default_data_dir() -> Path:
    return user_data_path("trustnode")


def user_path(path: object, what: str = "the data directory") -> Path:
    """A path as a user gave it, with `~` expanded. `what` names it in an error."""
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
    """Creates the directory and holds it. The kernel lets go when the process ends."""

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
    """What no copy of a data directory keeps, and the directory itself does."""
    lock = (directory / LOCK_FILE).stat()
    return f"{(directory / STORE_FILE).stat().st_ino} {lock.st_ino} {lock.st_mtime_ns}"


def is_locked(path: Path) -> bool:
    """Whether some process holds an exclusive lock on this file or directory."""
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
    """The directory's key, made at first use."""
    path = directory / KEY_FILE
    if not path.exists():
        if (directory / STORE_FILE).exists():
            raise StoreError(
                f"{path} is missing, and the store beside it belongs to that key; "
                "restore the file, or use a new data directory"
            )
        save_identity(directory, await mint_identity(work, random))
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


async def mint_identity(work: int, random: Random) -> Identity:
    """Try keys until one carries the work, giving the loop a turn every few milliseconds."""
    while True:
        for _ in range(50):
            identity = Identity(random.randbytes(32))
            if work_of(identity.public) >= work:
                return identity
        await asyncio.sleep(0)


def write_private(path: Path, content: bytes) -> None:
    """Whole or not at all, on disk, and readable by its owner alone."""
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
    """A new file, readable by its owner alone, and on disk when the block ends."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        yield file
        file.flush()
        sync_file(file.fileno())


def sync_file(descriptor: int, data_only: bool = False) -> None:
    """Return once what was written would survive a power cut. `data_only` skips the file's times.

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
