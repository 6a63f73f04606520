"""Saves the detector's state, so that what peers have taken outlasts a restart."""

import asyncio
import time
from pathlib import Path

from msgspec import Struct

from protocols.drain.account import Account
from protocols.drain.detector import Detector, DetectorState
from protocols.drain.meter import Meter
from protocols.drain.suspect import Suspect
from protocols.errors import StoreError
from trustnode.bittorrent import log
from trustnode.bittorrent.state import encode_state, load_state, write_state

SAVE_EVERY = 3.0  # seconds, at least. After a crash, open connections are still counted in full
SAVE_RATE = 2000  # bytes a second, at most, to spare the disk
_FILE = "drain-2.json"
_FILE_1 = "drain.json"


class _Account1(Struct):
    size: int
    at: float
    taken: float
    answered_for: float  # the part of `taken` for which the host had been convicted
    meter: Meter


class SavedDetector:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._saved_at = time.monotonic()
        self._saved = b""
        self._cannot_save = False

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at > max(SAVE_EVERY, len(self._saved) / SAVE_RATE)

    def load(self) -> DetectorState:
        try:
            state = load_state(self._folder / _FILE, DetectorState, None)
            self._saved = encode_state(state or DetectorState())
            return state or _upgrade(self._folder / _FILE_1)
        except StoreError as error:
            log.warning("what peers have taken so far is forgotten: %s", error)
            return DetectorState()

    async def save(self, detector: Detector, dry_run: bool) -> None:
        """Prunes and saves. A dry run must not write, or a real run would miss its convictions."""
        self._saved_at = time.monotonic()
        content = encode_state(detector.prune(time.time()))
        if content != self._saved and not dry_run:
            try:
                await asyncio.to_thread(write_state, self._folder / _FILE, content)
                await asyncio.to_thread(write_state, self._folder / _FILE_1, None)
                self._saved = content
                self._cannot_save = False
            except StoreError as error:
                if not self._cannot_save:
                    log.warning("what peers have taken is not saved: %s", error)
                self._cannot_save = True


def _upgrade(path: Path) -> DetectorState:
    """Reads version 1, which knew what each host had taken, and nothing of its lag."""
    state = DetectorState()
    for torrent, hosts in (load_state(path, dict[str, dict[str, _Account1]], None) or {}).items():
        for host, old in hosts.items():
            taken = max(0.0, old.taken - old.answered_for)
            account = Account(old.at, old.at, meter=old.meter, sent=int(taken), taken=taken)
            state.suspects.setdefault(host, Suspect(host)).accounts[torrent] = account
    return state
