"""What we remember of one client: a folder of small files, which a full disk does not stop.

What cannot be written waits in memory until it can. Meanwhile the facts that a later run must not
lose are kept as *marks*: names of empty files, for which a full disk usually still has room.
"""

import asyncio
import threading
from collections.abc import Set
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, unquote

from overlay.store.datadir import KEY_FILE, RESTORED_FILE
from protocols.errors import StoreError
from trustnode.draining import saved

T = TypeVar("T")
M = TypeVar("M")


class Record:
    def __init__(self, folder: Path, traits: tuple[str, ...] = ()) -> None:
        self.folder = folder
        self.data_dir = folder.parents[1]
        self.traits = traits  # of the client, when we took it for this record's
        self._unwritten: dict[str, bytes] = {}
        self._writing = threading.Lock()

    @property
    def is_restored(self) -> bool:
        """Whether the node came from a backup, which may know less than the client holds."""
        return (self.data_dir / RESTORED_FILE).exists()

    @property
    def home(self) -> str:
        """It differs between a data directory and any copy of it."""
        try:
            key = (self.data_dir / KEY_FILE).stat()
        except OSError:
            return ""
        return f"{key.st_ino} {key.st_mtime_ns}"

    def load(self, name: str, kind: type[T], missing: M) -> T | M:
        return saved.load(self.folder / name, kind, missing, self._unwritten.get(name))

    def read(self, name: str) -> bytes | None:
        if (content := self._unwritten.get(name)) is not None:
            return content
        try:
            return (self.folder / name).read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StoreError(f"cannot read {self.folder / name}: {error.strerror}") from None

    def marks(self, name: str) -> set[str]:
        """Returns the marks that were left when this file could not be written."""
        return {unquote(path.name.partition("+")[2]) for path in self.folder.glob(f"{name}+*")}

    async def save(self, name: str, state: Any, marks: Set[str] = frozenset()) -> bool:
        return await self.write(name, saved.encode(state), marks)

    async def write(self, name: str, content: bytes, marks: Set[str] = frozenset()) -> bool:
        """Returns whether the file is on disk. If it is not, the `marks` are left instead."""

        def write() -> bool:
            with self._writing:
                self._unwritten[name] = content
                try:
                    self._write(name)
                except StoreError:
                    self._set_marks(name, marks)
                return name not in self._unwritten

        return await asyncio.to_thread(write)

    async def remove(self, name: str) -> None:
        def remove() -> None:
            with self._writing, suppress(OSError):
                self._unwritten.pop(name, None)
                self._set_marks(name, set())
                (self.folder / name).unlink()

        await asyncio.to_thread(remove)

    async def flush(self) -> None:
        """Writes what has been waiting. Raises StoreError if the disk is still full."""

        def flush() -> None:
            with self._writing:
                for name in list(self._unwritten):
                    self._write(name)

        if self._unwritten:
            await asyncio.to_thread(flush)

    def _write(self, name: str) -> None:
        saved.write(self.folder / name, self._unwritten[name])
        del self._unwritten[name]
        self._set_marks(name, set())

    def _set_marks(self, name: str, marks: Set[str]) -> None:
        def path(mark: str) -> Path:
            return self.folder / f"{name}+{quote(mark, safe='')}"

        with suppress(OSError):
            before = self.marks(name)
            for mark in before - marks:
                path(mark).unlink()
            for mark in marks - before:
                path(mark).touch(0o600)
