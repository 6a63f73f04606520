"""Remembers the bans that we lifted too lately for qBittorrent to have saved that.

If it is killed meanwhile, it brings them back, and they must not pass for the user's. The brief
ones, as of a test, are also kept on disk, in case we die with it. The others are not: after a stop
or `--lift`, the user may well ban one of those by hand.
"""

from collections.abc import Set
from math import inf
from time import monotonic

from trustnode.bittorrent.state import ClientState

UNSAVED = 15.0  # seconds, within which qBittorrent writes a change to its disk
BRIEF = 60.0  # seconds that a brief ban lasts at most
_FEW = 1000  # bans that go in at once; more are no tests
_FILE = "unsaved-lifts.json"


class UnsavedLifts:
    def __init__(self, state: ClientState) -> None:
        self._state = state
        self._brief = state.markers(_FILE).union(state.load(_FILE, set[str], ()) or ())
        self._lifted_at = dict.fromkeys(self._brief, -inf)
        self._banned_at: dict[str, float] = {}  # of the latest bans

    @property
    def subjects(self) -> set[str]:
        return set(self._lifted_at)

    def note_bans(self, subjects: Set[str]) -> None:
        if len(subjects) <= _FEW:
            self._banned_at |= dict.fromkeys(subjects, monotonic())

    async def update(self, lifted: Set[str], others: Set[str]) -> None:
        """Call it in each round in which qBittorrent has answered. The `others` are not ours."""
        now = monotonic()
        self._banned_at = {one: at for one, at in self._banned_at.items() if now - at < BRIEF}
        times = self._lifted_at | dict.fromkeys(lifted, now)
        self._lifted_at = {
            one: at for one, at in times.items() if now - at < UNSAVED and one not in others
        }
        brief = {one for one in self._lifted_at if one in self._brief or one in self._banned_at}
        if brief != self._brief:
            self._brief = brief
            await self._state.save(_FILE, brief or None, markers=brief)
