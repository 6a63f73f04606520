"""Records which of qBittorrent's bans are ours, and when we lifted others.

Both may be very many, so a change is written only to a short file of the changes. When that has
grown, the long files are written anew, and only then is it deleted. It says how each subject now
stands, so it reads the same over the long files of before and of after: a crash loses nothing.
"""

import time
from collections.abc import Set

from msgspec import Struct

from protocols.limits import DAY
from trustnode.bittorrent.state import ClientState, encode_state

MAX_CHANGES = 2000
_OURS = "bans.json"
_LIFTED = "lifted.json"
_CHANGES = "ban-changes.json"


class _BanChanges(Struct):
    ours: dict[str, bool] = {}
    lifted: dict[str, float] = {}


class BanRecord:
    def __init__(self, state: ClientState) -> None:
        self._state = state
        self._changes = state.load(_CHANGES, _BanChanges, _BanChanges())
        self._unwritten = state.markers(_CHANGES)  # those of ours that the disk had no room for
        self._changes.ours |= dict.fromkeys(self._unwritten, True)
        self.ours = state.load(_OURS, set[str], set[str]())
        self.ours |= state.markers(_OURS)
        self.ours |= self._changes.ours.keys()
        self.ours -= {subject for subject, is_ours in self._changes.ours.items() if not is_ours}
        self.lifted = state.load(_LIFTED, dict[str, float], dict[str, float]())
        self.lifted |= self._changes.lifted

    async def claim(self, subjects: Set[str]) -> None:
        if new := subjects - self.ours:
            self.ours |= new
            self._unwritten |= new
            self._changes.ours |= dict.fromkeys(new, True)
            await self._save()

    async def release(self, subjects: Set[str], lifted: Set[str]) -> None:
        """Notes that the subjects are ours no more, and which of them we have just `lifted`."""
        if subjects:
            self.ours -= subjects
            self._unwritten -= subjects
            self._changes.ours |= dict.fromkeys(subjects, False)
            for times in (self.lifted, self._changes.lifted):
                times.update(dict.fromkeys(lifted, time.time()))
            await self._save()

    async def forget_lifts(self, present: Set[str]) -> None:
        """Remembers a lifted ban for a day, or for as long as it stays if it has come back."""
        since = time.time() - DAY
        kept = {one: at for one, at in self.lifted.items() if at > since or one in present}
        if len(kept) < len(self.lifted):
            self.lifted = kept
            await self._save(whole=True)

    async def _save(self, whole: bool = False) -> None:
        state = self._state
        await state.write(_CHANGES, encode_state(self._changes), markers=set(self._unwritten))
        if _CHANGES in state.unwritten:
            return
        self._unwritten = set()
        if whole or len(self._changes.ours) > MAX_CHANGES:
            await state.write(_OURS, encode_state(self.ours), markers=state.markers(_OURS))
            await state.write(_LIFTED, encode_state(self.lifted))
            if state.unwritten.keys().isdisjoint((_OURS, _LIFTED)):
                self._changes = _BanChanges()
                await state.write(_CHANGES, None)
