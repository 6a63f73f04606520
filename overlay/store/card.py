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
        vouches, signed_at = stored.get("vouches", ([], 0.0))
        self.vouches: tuple[str, ...] = tuple(vouches)  # oldest first
        self._signed_at: float | None = signed_at  # of their page; None until they have one

    @property
    def published(self) -> tuple[str, ...]:
        """The vouches that fit the page. Any older ones are pins."""
        return self.vouches[-MAX_VOUCHES:]

    def set_vouch(self, rater: str, vouched: bool) -> None:
        others = [other for other in self.vouches if other != rater]
        if vouched or rater in self.vouches:
            self._save([*others, rater] if vouched else others, None)
            self._tell()

    def acknowledge(self, page: Page) -> None:
        """The managers have this page."""
        if page.vouches == self.published and page.signed_at != self._signed_at:
            self._save(self.vouches, page.signed_at)

    def adopt(self, page: Page) -> None:
        """A later page was signed by another copy of this store. A change of ours comes first."""
        if self._signed_at is not None and self._signed_at < page.signed_at:
            self._save(page.vouches, page.signed_at)

    def revoke(self) -> None:
        self._notes.write("card", "revoked", True)
        self.revoked = True
        self._tell()

    def _save(self, vouches: Sequence[str], signed_at: float | None) -> None:
        self._notes.write("card", "vouches", [vouches, signed_at])
        self.vouches = tuple(vouches)
        self._signed_at = signed_at

    def _tell(self) -> None:
        for watcher in self.watchers:
            watcher()
