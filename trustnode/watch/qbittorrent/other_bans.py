"""The bans in qBittorrent that our record does not call ours.

They are the user's, unless the record is behind: a backup knows nothing of the bans that we put in
after it was made. A ban that may have begun as ours is *doubtful*, and is never published.
"""

import logging
from collections.abc import Set
from time import monotonic

from msgspec import Struct

from trustnode.watch.client import listed
from trustnode.watch.hand_bans import PUBLISHED
from trustnode.watch.record import Record

CATCHING_UP = 600.0  # seconds in which a restored node hears of its friends' bans again
_OTHERS = "other-bans.json"

log = logging.getLogger("trustnode.watch")


class _Saved(Struct):
    home: str
    users: set[str]
    doubtful: set[str]


def recorded_others(record: Record) -> set[str]:
    saved = _load(record)
    return saved.users | saved.doubtful | _published_in(record)


class OtherBans:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._saved = _load(record)
        self._home = record.home
        self._unexplained: set[str] = set()  # found after a restore
        self._began: float | None = None

    @property
    def doubtful(self) -> set[str]:
        return self._saved.doubtful

    async def sort(self, bans: Set[str], wanted: Set[str]) -> set[str]:
        """Takes each round's bans, less ours. Returns those that turn out to be ours after all."""
        doubtful = self.doubtful & bans
        if is_first := self._began is None:
            if self._saved.home != self._home:
                self._unexplained = set(bans - self._saved.users - doubtful)
                self._unexplained -= _published_in(self._record)
            doubtful |= self._unexplained | (bans & wanted)
        self._began = self._began or monotonic()
        self._unexplained &= bans if monotonic() - self._began < CATCHING_UP else set()
        ours = self._unexplained & wanted
        if is_first and (unknown := self._unexplained - ours):
            log.warning(
                "the backup does not say who put %s on qBittorrent's list of bans. Those that the "
                "node does not block stay there, unpublished; remove any that are not yours",
                listed(unknown),
            )
        saved = _Saved(self._home, set(bans - doubtful), doubtful - ours)
        if saved != self._saved:
            await self._record.save(_OTHERS, saved)
            self._saved = saved
        return ours


def _load(record: Record) -> _Saved:
    first = _Saved("restored" if record.is_restored else record.home, set(), set())
    return record.load(_OTHERS, _Saved, first)


def _published_in(record: Record) -> set[str]:
    return set(record.load(PUBLISHED, list[str], ()))
