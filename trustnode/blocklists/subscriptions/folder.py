"""Stores subscriptions: for each, its state and its last good copy, each replaced in one step.

They are files beside the store, so a directory can subscribe before its node has a key.
"""

import logging
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec

from overlay.store.datadir import write_private
from protocols.errors import StoreError
from protocols.hosts import LOCAL_NETWORKS, LOOPBACK, shares_private
from trustnode.blocklists.block_list import CompactRuling, Rulings
from trustnode.blocklists.range_map import RangeMap
from trustnode.blocklists.subscriptions.reading import ParsedList
from trustnode.blocklists.subscriptions.schedule import RefreshState
from trustnode.blocklists.subscriptions.sources import digest, source_of
from trustnode.ruling import Ruling

log = logging.getLogger("trustnode")


class Folder:
    """A Folder reads and writes those files. Its methods wait for the disk."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / "subscriptions"

    def states(self) -> list[RefreshState]:
        states = []
        for path in self.path.glob("*.json"):
            try:
                states.append(msgspec.json.decode(path.read_bytes(), type=RefreshState))
            except (OSError, msgspec.DecodeError, UnicodeError) as error:
                log.warning("%s is unreadable, so subscribe to its list again: %s", path, error)
        return states

    def copy(self, source: str) -> ParsedList | None:
        """Returns the stored copy of a list, or None if that is missing or damaged."""
        with suppress(OSError, msgspec.DecodeError, UnicodeError, KeyError):
            content = self._file(source, "copy").read_bytes()
            checksums, copy = msgspec.msgpack.decode(
                content, type=tuple[dict[int, int], ParsedList]
            )
            if checksums == _checksums(copy):
                return copy
        return None

    def save(self, state: RefreshState, copy: ParsedList | None = None) -> None:
        source = source_of(state.location)
        try:
            for path in (self.path.parent, self.path):
                path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise StoreError(f"cannot make {self.path}: {error.strerror}") from None
        if copy:
            content = msgspec.msgpack.encode((_checksums(copy), copy))
            write_private(self._file(source, "copy"), content)
        write_private(self._file(source, "json"), msgspec.json.encode(state))

    def remove(self, source: str) -> None:
        try:
            for kind in ("json", "copy"):
                self._file(source, kind).unlink(missing_ok=True)
        except OSError as error:
            raise StoreError(f"cannot delete from {self.path}: {error.strerror}") from None

    def _file(self, source: str, kind: str) -> Path:
        return self.path / f"{digest(source)}.{kind}"


def in_force(copy: ParsedList, source: str, network: str) -> tuple[Rulings, list[str]]:
    """Returns what a copy blocks, and the names of the local networks that are left out.

    Lists for routers hold whole private networks, which here would shut out the user's own
    machines. A part of one is listed on purpose, and so is all of it in a `.local` network.
    """
    ruling = Ruling("", True, f"it is on the subscribed list {source}", subscription=source)
    ranges = RangeMap.filled(copy.ranges.get("packed", {}), CompactRuling("", 0, ruling))
    private = {} if shares_private(network) else LOCAL_NETWORKS
    spared = {name: span for name, span in private.items() if ranges.find(span)} | LOOPBACK
    return ranges, [name for name, span in spared.items() if ranges.replace(span, [])]


def _checksums(copy: ParsedList) -> dict[int, int]:
    return {version: zlib.crc32(packed) for version, packed in copy.ranges["packed"].items()}
