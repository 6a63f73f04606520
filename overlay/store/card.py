"""What our bulletin says besides our words: whom we vouch for, and whether our key is revoked."""

from collections.abc import Callable, Sequence

from overlay.store.notes import Notes
from protocols.limits import MAX_VOUCHES
from protocols.records.page import Page


class Card:
    def __init__(self, notes: Notes) -> None:
        self.watchers: list[Callable[[], None]] = []
        self._notes = notes
        stored = notes.read("card")
        self.revoked: bool = stored.get("revoked", False)
        vouches, pending, signed_at = stored.get("vouches", ([], {}, 0.0))
        self.vouches: tuple[str, ...] = tuple(vouches)  # oldest first
        self.pending: dict[str, bool] = pending  # the changes to them that no page has yet
        self._signed_at: float = signed_at  # of the latest page that they follow from

    @property
    def published(self) -> tuple[str, ...]:
        """The vouches that fit the page. Any older ones are pins."""
        return self.vouches[-MAX_VOUCHES:]

    def set_vouch(self, rater: str, vouched: bool) -> None:
        others = {other: wanted for other, wanted in self.pending.items() if other != rater}
        if vouched or rater in self.vouches:
            self._save(self.vouches, {**others, rater: vouched}, self._signed_at)
            self._tell()

    def acknowledge(self, page: Page) -> None:
        """The managers have this page."""
        if page.vouches == self.published and (self.pending or page.signed_at > self._signed_at):
            self._save(self.vouches, {}, page.signed_at)

    def adopt(self, page: Page) -> None:
        """A later page was signed by another copy of this store. Our changes go on top of it."""
        if page.signed_at > self._signed_at:
            unpublished = [one for one in self.vouches[:-MAX_VOUCHES] if one not in page.vouches]
            self._save([*unpublished, *page.vouches], self.pending, page.signed_at)

    def revoke(self) -> None:
        self._notes.write("card", "revoked", True)
        self.revoked = True
        self._tell()

    def _save(self, before: Sequence[str], pending: dict[str, bool], signed_at: float) -> None:
        vouches = [rater for rater in before if rater not in pending]
        vouches += [rater for rater, wanted in pending.items() if wanted]
        self._notes.write("card", "vouches", [vouches, pending, signed_at])
        self.vouches = tuple(vouches)
        self.pending = pending
        self._signed_at = signed_at

    def _tell(self) -> None:
        for watcher in self.watchers:
            watcher()
