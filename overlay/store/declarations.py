"""Keeps what our bulletin says besides opinions: our vouches, and whether our key is revoked."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from overlay.store.notes import Notes
from overlay.tasks import Watchers
from protocols.records.page import VOUCHES, Page, vouches_in


class SavedVouches(NamedTuple):
    raters: tuple[str, ...]  # oldest first
    pending: dict[str, bool]  # the changes to them that no page has yet
    signed_at: float  # of the latest page that they follow from


class Declarations:
    def __init__(self, notes: Notes) -> None:
        self.watchers = Watchers[()]()
        self._revoked = notes.single("revoked", bool, False, kind="card")
        self._vouches = notes.single(
            "vouches", SavedVouches, SavedVouches((), {}, 0.0), kind="card"
        )
        self.revoked = self._revoked.get()
        self.vouches, self.pending, self._signed_at = self._vouches.get()

    def set_vouch(self, rater: str, vouched: bool) -> None:
        others = {other: wanted for other, wanted in self.pending.items() if other != rater}
        if vouched or rater in self.vouches:
            self._save(self.vouches, {**others, rater: vouched}, self._signed_at)
            self.watchers.notify()

    def acknowledge(self, pages: Collection[Page]) -> None:
        """Notes that the managers have these pages."""
        signed_at = _signed_at(pages)
        is_news = self.pending or signed_at > self._signed_at
        if is_news and set(vouches_in(pages)) == set(self.vouches):
            self._save(self.vouches, {}, signed_at)

    def adopt(self, pages: Collection[Page]) -> None:
        """Takes over later pages, which another copy of this store signed, under our changes."""
        if (signed_at := _signed_at(pages)) > self._signed_at:
            self._save(vouches_in(pages), self.pending, signed_at)
            self.watchers.notify()

    def revoke(self) -> None:
        self._revoked.put(True)
        self.revoked = True
        self.watchers.notify()

    def _save(self, before: Sequence[str], pending: dict[str, bool], signed_at: float) -> None:
        kept = [rater for rater in before if rater not in pending]
        added = [rater for rater, wanted in pending.items() if wanted]
        state = SavedVouches((*kept, *added), pending, signed_at)
        self._vouches.put(state)
        self.vouches, self.pending, self._signed_at = state


def _signed_at(pages: Collection[Page]) -> float:
    return max((page.signed_at for page in pages if page.number in VOUCHES), default=0.0)
