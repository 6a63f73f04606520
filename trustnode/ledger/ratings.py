"""Arranges a Ledger's ratings as the managers of a network would keep them."""

from bisect import insort
from collections.abc import Sequence
from operator import attrgetter

from protocols.limits import MAX_DEALINGS, MAX_OWN, MAX_RATERS
from protocols.models.base import Experience, View
from protocols.models.everything import Everything
from protocols.records.history import EMPTY, History
from protocols.records.history_set import HistorySet, Kind, as_index
from protocols.records.ratings import RETRACTION, Rating
from protocols.records.timeline import with_ratings

_NOTHING = HistorySet()


class RaterRatings(Experience):
    """RaterRatings holds one rater's ratings in one context."""

    def __init__(self) -> None:
        super().__init__()
        self.histories: dict[str, History] = {}
        self.private: set[str] = set()  # the subjects whose histories nobody else sees
        self._dealings: dict[str | None, list[Rating]] = {}

    def add(self, rating: Rating, dated: bool) -> History:
        """A rating that the user has not `dated` follows the others, whatever the clock says."""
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


class ContextRatings:
    def __init__(self) -> None:
        self.peers: dict[str, RaterRatings] = {}
        self.by = Everything()
        self.about = self.by.about

    def add(self, rater: str, rating: Rating, dated: bool, private: bool) -> History:
        """A subject is `private` only until any rating of it is published."""
        if rater not in self.peers:
            self.peers[rater] = RaterRatings()
            self.by[rater] = HistorySet()
        peer = self.peers[rater]
        subject = rating.subject
        private = private and (subject in peer.private or subject not in peer.histories)
        history = peer.add(rating, dated)
        if private:
            peer.private.add(subject)
            return history
        peer.private.discard(subject)
        if subject not in self.about:
            self.about[subject] = HistorySet()
        self.by.index(rater, subject, history)
        about = self.about[subject]
        if len(about) < MAX_RATERS or rater in about:
            about.put(rater, history)
        return history

    def history_set_about(self, subject: str, viewer: str) -> HistorySet:
        """Includes the viewer's own history, even if it is private or the subject is full."""
        history_set = self.about.get(subject, _NOTHING)
        me = self.peers.get(viewer)
        mine = me and viewer not in history_set and me.histories.get(subject)
        if not mine:
            return history_set
        return history_set.derive(
            (viewer, mine), lambda: HistorySet({**history_set.whole, viewer: mine})
        )


class LedgerView(View):
    me: RaterRatings
    sees_everything = True

    def __init__(
        self,
        ratings: ContextRatings,
        viewer: str,
        me: RaterRatings,
        now: float,
        reads: float,
        explain: bool,
    ) -> None:
        super().__init__(viewer, me, now, reads, explain)
        self._ratings = ratings

    def everything(self) -> Everything:
        return self._ratings.by

    async def _load(self, kind: Kind, names: list[str]) -> list[HistorySet]:
        if kind == "subject":
            return [self._ratings.history_set_about(name, self.viewer) for name in names]
        return [self._index(name) for name in names]

    def _index(self, rater: str) -> HistorySet:
        if rater == self.viewer and self.me.private:
            return as_index(self.me.own)
        return self._ratings.by.get(rater, _NOTHING)
