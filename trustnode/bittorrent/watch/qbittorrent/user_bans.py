"""Sorts out the bans in qBittorrent that our state does not call ours.

They are the user's, unless the state is out of date: a backup knows nothing of the bans that we put
in after it was made. A ban that may have begun as ours is *doubtful*, and is never published.
"""

from collections.abc import Set
from time import monotonic

from msgspec import Struct

from overlay.store.datadir import KEY_FILE
from trustnode.bittorrent import log
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.client import name_some
from trustnode.bittorrent.watch.manual_bans import published_bans

CATCHING_UP = 600.0  # seconds in which a restored node hears of its friends' bans again
_OTHERS = "other-bans.json"


class _OtherBans(Struct):
    home: str  # of the data directory in which this was saved
    users: set[str]
    doubtful: set[str]


def saved_user_bans(state: ClientState) -> set[str]:
    saved = _load(state)
    return saved.users | saved.doubtful | published_bans(state)


class UserBans:
    def __init__(self, state: ClientState) -> None:
        self._state = state
        self._found = _load(state)
        self.doubtful = self._found.doubtful
        self._home = _home(state)
        self._unexplained: set[str] = set()  # the bans that a backup did not account for
        self._caught_up_at = 0.0

    async def classify(self, bans: set[str], wanted: Set[str]) -> set[str]:
        """Takes each round's bans, less ours. Returns those that turn out to be ours after all."""
        doubtful = self.doubtful & bans
        if not self._caught_up_at:
            self._caught_up_at = monotonic() + CATCHING_UP
            if self._found.home != self._home:
                known = self._found.users | doubtful | published_bans(self._state)
                self._unexplained = bans - known
            doubtful |= self._unexplained | (bans & wanted)
            if unknown := self._unexplained - wanted:
                log.warning(
                    "the backup does not say who put %s on qBittorrent's list of bans. Those that "
                    "the node does not block stay, unpublished; remove any that are not yours",
                    name_some(unknown),
                )
        self._unexplained &= bans if monotonic() < self._caught_up_at else set()
        ours = self._unexplained & wanted
        await self._state.save(_OTHERS, _OtherBans(self._home, bans - doubtful, doubtful - ours))
        self.doubtful = doubtful - ours
        return ours


def _load(state: ClientState) -> _OtherBans:
    first = _OtherBans("restored" if state.is_restored else _home(state), set(), set())
    return state.load(_OTHERS, _OtherBans, first)


def _home(state: ClientState) -> str:
    """Returns a text that differs between a data directory and any copy of it."""
    try:
        key = (state.data_dir / KEY_FILE).stat()
    except OSError:
        return ""
    return f"{key.st_ino} {key.st_mtime_ns}"
