"""Once a day a node forgets what has run out, so that its disk and memory level off.

A clock that is ahead would delete what is in date. So nothing is deleted while peers dispute the
clock. With no peer to confirm the clock, only what had run out at the last look is deleted.
"""

from collections.abc import Callable
from contextlib import suppress

from attrs import define

from overlay.dht.known_peers import KnownPeers
from overlay.rater.rater import KEPT_FOR, Rater
from overlay.store.store import Store
from protocols.errors import StoreError
from protocols.limits import DAY
from protocols.records.ratings import Topic
from trustnode.blocklists.lists import Lists
from trustnode.node.evidence.review import Review
from trustnode.node.trust.profile import Profile


@define(slots=False, kw_only=True)
class Housekeeping:
    TICK = 60.0  # seconds between two steps

    _rater: Rater
    _store: Store
    _profile: Profile
    _lists: Lists
    _review: Review
    _known_peers: KnownPeers
    _on_pruned: Callable[[list[Topic]], None]
    _clock: Callable[[], float]

    def __attrs_post_init__(self) -> None:
        self._note = self._store.notes.single("housekeeping", float, 0.0)
        self._looked = self._note.get()

    async def step(self) -> float:
        now = self._clock()
        if abs(now - self._looked) >= DAY and not (vote := self._known_peers.clock).doubted:
            safe_now = now if vote.confirmed else min(now, self._looked)
            with suppress(StoreError):  # a full disk is reported where it matters
                await self._rater.forget_old(safe_now, self._on_pruned)
                await self._profile.forget_encounters(
                    safe_now - KEPT_FOR, self._store.journal.is_rated
                )
                await self._lists.forget_expired(safe_now)
                self._review.forget_old(safe_now)
                self._note.put(now)
            self._looked = now
        return self.TICK
