"""A Ledger's ratings, shelved as the managers of a network would shelve them."""

from bisect import insort
from collections.abc import Sequence
from operator import attrgetter

from protocols.limits import MAX_DEALINGS, MAX_OWN, MAX_RATERS
from protocols.models.base import Experience, View
from protocols.models.everything import Everything
from protocols.records.history import EMPTY, History
from protocols.records.ratings import RETRACTION, Rating
from protocols.records.shelf import Kind, Shelf, as_index
from protocols.records.timeline import with_ratings

_NOTHING = Shelf()


class Dealings(Experience):
    """One rater's, in one context."""

    def __init__(self) -> None:
        super().__init__()
        self.histories: dict[str, History] = {}
        self.private: set[str] = set()  # the subjects whose histories nobody else sees
        self._dealings: dict[str | None, list[Rating]] = {}

    def add(self, rating: Rating, dated: bool) -> History:
        """Unless the user has `dated` it, it follows the others, whatever the clock says."""
        subject = rating.subject
        history = self.histories.get(subject, EMPTY)
        if not dated:
            rating = rating._replace(at=max(rating.at, history.last))
        history = with_ratings(history, [rating])
        self.histories[subject] = history
        self.own.put(subject, history, MAX_OWN)
        if rating.cause == RETRACTION:
            self._forget(subject)
            return history
        for key in (None, subject):
            dealings = self._dealings.setdefault(key, [])
            insort(dealings, rating, key=attrgetter("at"))
            del dealings[:-MAX_DEALINGS]
        return history

    def dealings(self, subject: str | None = None) -> Sequence[Rating]:
        return self._dealings.get(subject, ())

    def _forget(self, subject: str) -> None:
        """Older dealings with others take the places that come free."""
        del self._dealings[subject], self._dealings[None]
        rest = [rating for dealings in self._dealings.values() for rating in dealings]
        self._dealings[None] = sorted(rest, key=attrgetter("at"))[-MAX_DEALINGS:]


class Book:
    """One context's ratings."""

    def __init__(self) -> None:
        self.peers: dict[str, Dealings] = {}
        self.by = Everything()
        self.about = self.by.about

    def add(self, rater: str, rating: Rating, dated: bool, private: bool) -> History:
        """A subject is `private` only until any rating of it is published."""
        if rater not in self.peers:
            self.peers[rater] = Dealings()
            self.by[rater] = Shelf()
        peer = self.peers[rater]
        subject = rating.subject
        private = private and (subject in peer.private or subject not in peer.histories)
        history = peer.add(rating, dated)
        if private:
            peer.private.add(subject)
            return history
        peer.private.discard(subject)
        if subject not in self.about:
            self.about[subject] = Shelf()
        self.by.index(rater, subject, history)
        about = self.about[subject]
        if len(about) < MAX_RATERS or rater in about:
            about.put(rater, history)
        return history

    def shelf_about(self, subject: str, viewer: str) -> Shelf:
        """With the viewer's own history, even if it is private or the shelf is full."""
        shelf = self.about.get(subject, _NOTHING)
        me = self.peers.get(viewer)
        mine = me and viewer not in shelf and me.histories.get(subject)
        if not mine:
            return shelf
        return shelf.derive((viewer, mine), lambda: Shelf({**shelf.whole, viewer: mine}))


class BookView(View):
    me: Dealings
    sees_everything = True

    def __init__(
        self, book: Book, viewer: str, me: Dealings, now: float, reads: float, explain: bool
    ) -> None:
        super().__init__(viewer, me, now, reads, explain)
        self._book = book

    def everything(self) -> Everything:
        return self._book.by

    async def _load(self, kind: Kind, names: list[str]) -> list[Shelf]:
        if kind == "subject":
            return [self._book.shelf_about(name, self.viewer) for name in names]
        return [self._index(name) for name in names]

    def _index(self, rater: str) -> Shelf:
        if rater == self.viewer and self.me.private:
            return as_index(self.me.own)
        return self._book.by.get(rater, _NOTHING)
