"""Keeps what we know of a BitTorrent client in small JSON files, even when the disk is full.

What cannot be written waits in memory until it can. Meanwhile the facts that a later run must not
lose are kept as *markers*: names of empty files, for which a full disk usually still has room.
"""

import asyncio
import threading
from collections.abc import Set
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast
from urllib.parse import quote, unquote

import msgspec

from overlay.store.datadir import RESTORED_FILE, write_private
from protocols.errors import StoreError

T = TypeVar("T")
M = TypeVar("M")

FORMAT = 1
FOLDER = "watch"  # of the data directory


class _SavedFile(msgspec.Struct):
    format: int
    state: msgspec.Raw


class ClientState:
    def __init__(self, folder: Path, dry_run: bool = False) -> None:
        self.folder = folder
        self.data_dir = folder.parents[1]
        self.is_restored = (self.data_dir / RESTORED_FILE).exists()  # so it may be out of date
        self.unwritten: dict[str, bytes | None] = {}  # None stands for a deletion
        self._dry_run = dry_run
        self._latest: dict[str, object] = {}  # what this run last saved, by file
        self._writing = threading.Lock()

    def load(self, name: str, kind: type[T], missing: M) -> T | M:
        if name in self._latest:
            return cast(T, self._latest[name])
        return load_state(self.folder / name, kind, missing)

    def markers(self, name: str) -> set[str]:
        """Returns the markers that were left when this file could not be written."""
        return {unquote(path.name.partition("+")[2]) for path in self.folder.glob(f"{name}+*")}

    async def save(self, name: str, value: object, markers: Set[str] = frozenset()) -> None:
        """Saves the value if it has changed. The caller must not alter it afterwards."""
        if name not in self._latest or value != self._latest[name]:
            self._latest[name] = value
            await self.write(name, None if value is None else encode_state(value), markers)

    async def write(self, name: str, data: bytes | None, markers: Set[str] = frozenset()) -> None:
        """Writes the file, or deletes it for None. If that fails, it leaves the markers."""

        def write() -> None:
            with self._writing:
                self.unwritten[name] = data
                try:
                    self._write(name)
                except StoreError:
                    self._set_markers(name, markers)

        if not self._dry_run:
            await asyncio.to_thread(write)

    async def flush(self) -> None:
        """Writes what has been waiting. Raises StoreError if the disk is still full."""

        def flush() -> None:
            with self._writing:
                for name in list(self.unwritten):
                    self._write(name)

        if self.unwritten:
            await asyncio.to_thread(flush)

    def _write(self, name: str) -> None:
        write_state(self.folder / name, self.unwritten[name])
        del self.unwritten[name]
        self._set_markers(name, set())

    def _set_markers(self, name: str, markers: Set[str]) -> None:
        with suppress(OSError):
            before = self.markers(name)
            for marker in before - markers:
                (self.folder / f"{name}+{quote(marker, safe='')}").unlink()
            for marker in markers - before:
                (self.folder / f"{name}+{quote(marker, safe='')}").touch(0o600)


def load_state(path: Path, kind: type[T], missing: M) -> T | M:
    try:
        file = msgspec.json.decode(path.read_bytes(), type=_SavedFile)
        if file.format != FORMAT:
            raise StoreError(f"{path} is from a newer release of trustnode")
        return msgspec.json.decode(file.state, type=kind)
    except FileNotFoundError:
        return missing
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise StoreError(f"{path} is damaged; restore it, or delete it to start afresh") from None


def encode_state(state: object) -> bytes:
    return msgspec.json.encode({"format": FORMAT, "state": state})


def write_state(path: Path, content: bytes | None) -> None:
    """Writes the file and makes its folders, for their owner alone. None deletes the file."""
    try:
        if content is None:
            return path.unlink(missing_ok=True)
        for folder in reversed(path.parents):
            if not folder.exists():
                folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from None
    return write_private(path, content)
