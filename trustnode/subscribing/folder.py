"""Subscriptions on disk: for each, its record and its last good copy, both replaced in one step.

They are files beside the store, so a directory can subscribe before its node has a key.
"""

import logging
import zlib
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import msgspec

from overlay.store.datadir import write_private
from protocols.errors import StoreError
from trustnode.blocking.ranges import Ranges
from trustnode.subscribing.sources import digest, source_of

log = logging.getLogger("trustnode")


class Record(msgspec.Struct, frozen=True):
    location: str  # with any password
    checked_at: float = 0.0
    problem: str | None = None
    failures: int = 0  # in a row
    failing_since: float | None = None  # the time of the first of those
    expired: bool = False  # they have gone on for so long that the copy blocks nothing
    retry_at: float = 0.0  # the server has asked us not to call before this time


class Copy(msgspec.Struct, frozen=True):
    ranges: Ranges = Ranges()
    entries: int = 0
    skipped: int = 0
    fetched_at: float | None = None
    conditions: dict[str, str] = {}  # by which to tell that the source is unchanged
    form: str | None = None  # see `Layout.form`; without one, the source is read again
    first_skip: str | None = None  # the first skipped line's number, and the cause


class Folder:
    """Its methods wait for the disk."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / "subscriptions"

    def records(self) -> list[Record]:
        records = []
        for path in self.path.glob("*.json"):
            try:
                records.append(msgspec.json.decode(path.read_bytes(), type=Record))
            except (OSError, msgspec.DecodeError, UnicodeError) as error:
                log.warning("%s is unreadable, so subscribe to its list again: %s", path, error)
        return records

    def copy(self, source: str) -> Copy | None:
        """None if it is missing or damaged."""
        with suppress(OSError, msgspec.DecodeError, UnicodeError):
            content = self._file(source, "copy").read_bytes()
            sums, copy = msgspec.msgpack.decode(content, type=tuple[dict[int, int], Copy])
            if sums == _checksums(copy):
                return copy
        return None

    def save_record(self, record: Record) -> None:
        self._make()
        write_private(self._file(source_of(record.location), "json"), msgspec.json.encode(record))

    def save_copy(self, source: str, copy: Copy) -> None:
        self._make()
        content = msgspec.msgpack.encode((_checksums(copy), copy))
        write_private(self._file(source, "copy"), content)

    def remove(self, source: str) -> None:
        try:
            for kind in ("json", "copy"):
                self._file(source, kind).unlink(missing_ok=True)
        except OSError as error:
            raise StoreError(f"cannot delete from {self.path}: {error.strerror}") from None

    def scratch(self) -> IO[bytes]:
        """Here, since the system's temporary directory may be in memory."""
        self._make()
        return TemporaryFile(dir=self.path)

    def _make(self) -> None:
        try:
            for path in (self.path.parent, self.path):
                path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise StoreError(f"cannot make {self.path}: {error.strerror}") from None

    def _file(self, source: str, kind: str) -> Path:
        return self.path / f"{digest(source)}.{kind}"


def _checksums(copy: Copy) -> dict[int, int]:
    return {version: zlib.crc32(packed) for version, packed in copy.ranges.packed.items()}
