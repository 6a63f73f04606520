"""What our bulletin says besides our words: whom we vouch for, and whether our key is revoked."""

from collections.abc import Callable, Collection, Sequence

from overlay.store.notes import Notes
from protocols.limits import VOUCHES_PER_PAGE
from protocols.records.page import VOUCHES, Page, vouches_in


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

    def set_vouch(self, rater: str, vouched: bool) -> None:
        others = {other: wanted for other, wanted in self.pending.items() if other != rater}
        if vouched or rater in self.vouches:
            self._save(self.vouches, {**others, rater: vouched}, self._signed_at)
            self._tell()

    def acknowledge(self, pages: Collection[Page]) -> None:
        """The managers have these pages."""
        signed_at = _signed_at(pages)
        is_news = self.pending or signed_at > self._signed_at
        if is_news and set(vouches_in(pages)) == set(self.vouches):
            self._save(self.vouches, {}, signed_at)

    def adopt(self, pages: Collection[Page]) -> None:
        """Later pages were signed by another copy of this store. Our changes go on top of them."""
        if (signed_at := _signed_at(pages)) > self._signed_at:
            # Format 1 had one page, so a store of that time has older vouches that none shows.
            has_one_page = not any(page.number in VOUCHES[1:] for page in pages)
            unpublished = self.vouches[:-VOUCHES_PER_PAGE] if has_one_page else ()
            vouches = dict.fromkeys([*unpublished, *vouches_in(pages)])
            self._save(list(vouches), self.pending, signed_at)
            self._tell()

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


def _signed_at(pages: Collection[Page]) -> float:
    return max((page.signed_at for page in pages if page.number in VOUCHES), default=0.0)
