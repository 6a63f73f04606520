"""The trust models with no network: ratings in memory, answers at once."""

import logging
import time
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter
from random import Random
from threading import RLock

from protocols.addresses import rated_as
from protocols.limits import MAX_DEALINGS, MAX_OWN, MAX_RATERS
from protocols.models import make_model
from protocols.models.base import Experience, Model, View
from protocols.models.everything import Everything
from protocols.models.stepping import step
from protocols.records.history import EMPTY, History
from protocols.records.presence import Presence, check_visit
from protocols.records.ratings import (
    DEFAULT_CONTEXT,
    Rating,
    canonical_context,
    canonical_subject,
    check_time,
    make_rating,
)
from protocols.records.shelf import Kind, Shelf
from protocols.records.timeline import with_ratings
from trustnode.answers import Trust, best_first, candidates, check_strategy, make_trust, pick

_NOTHING = Shelf()

log = logging.getLogger("trustnode")


class Ledger:
    """Holds everyone's ratings and answers as a Node that held the same ratings would.

    Keywords are the model's parameters. Raters are any text. Threads may share it: they take turns.
    """

    def __init__(self, model: str | Model | None = None, **parameters: object) -> None:
        self._model = make_model(model, parameters)
        self._books = defaultdict[str, _Book](_Book)
        self._presence: dict[str, Presence] = {}
        self._pinned = defaultdict[str, frozenset[str]](frozenset)
        self._random = Random()
        self._lock = RLock()  # a query too changes things: the models' caches

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_lock": None}  # a copy or a pickle gets a lock of its own

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=RLock())

    def report(
        self,
        rater: str,
        subject: str,
        score: float,
        *,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
        rate: float | None = None,
        place: str | None = None,
    ) -> None:
        """Record how a dealing went, from 0 to 1. `rate` (bytes a second) and `place` feed STTM."""
        spelled = canonical_subject(rater, "rater")
        rater = rated_as(spelled)
        with self._lock:
            weight = 0.0 if place is None else self._presence.get(rater, Presence()).weight(place)
        rating = make_rating(spelled, subject, score, context, _when(at), rate, weight)
        if rating.subject == rater:
            log.warning("%r and %r are one address: its rating of itself is void", spelled, subject)
            return
        with self._lock:
            self._books[rating.context].add(rater, rating, dated=at is not None)

    def trust(
        self, viewer: str, subject: str, *, context: str = DEFAULT_CONTEXT, at: float | None = None
    ) -> Trust:
        """How far `viewer` trusts `subject`."""
        return self._trust(viewer, subject, context, at, explain=True)

    def value(
        self, viewer: str, subject: str, *, context: str = DEFAULT_CONTEXT, at: float | None = None
    ) -> float:
        """`trust(...).value`, without the cost of an explanation."""
        return self._trust(viewer, subject, context, at, explain=False).value

    def rank(
        self,
        viewer: str,
        subjects: Iterable[str],
        *,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
    ) -> list[Trust]:
        at = _when(at)
        subjects = candidates(subjects)
        with self._lock:
            return best_first(self.trust(viewer, one, context=context, at=at) for one in subjects)

    def choose(
        self,
        viewer: str,
        subjects: Iterable[str],
        *,
        strategy: str = "best",
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
    ) -> str:
        check_strategy(strategy)
        return pick(self.rank(viewer, subjects, context=context, at=at), strategy, self._random)

    def pin(self, viewer: str, rater: str) -> None:
        """`viewer` vouches for the honesty of `rater`'s ratings."""
        with self._lock:
            self._pinned[_name(viewer, "viewer")] |= {_name(rater, "rater")}

    def unpin(self, viewer: str, rater: str) -> None:
        with self._lock:
            self._pinned[_name(viewer, "viewer")] -= {_name(rater, "rater")}

    def record_stay(self, viewer: str, place: str, seconds: float) -> None:
        """`viewer` spent this long at `place`."""
        self._visit(viewer, place, seconds, None)

    def record_encounter(self, viewer: str, subject: str, place: str, seconds: float) -> None:
        """`subject` was near for this long during `viewer`'s stays at `place`."""
        self._visit(viewer, place, seconds, canonical_subject(subject))

    def _visit(self, viewer: str, place: str, seconds: float, subject: str | None) -> None:
        with self._lock:
            presence = self._presence.setdefault(_name(viewer, "viewer"), Presence())
            presence.add(*check_visit(place, seconds, subject))

    def _trust(
        self, viewer: str, subject: str, context: str, at: float | None, explain: bool
    ) -> Trust:
        viewer = _name(viewer, "viewer")
        spelled = canonical_subject(subject)
        subject = rated_as(spelled)
        with self._lock:
            book = self._books.get(canonical_context(context)) or _Book()
            me = book.peers.get(viewer) or _Peer()
            me.pinned = self._pinned.get(viewer, frozenset())
            me.presence = self._presence.get(viewer, me.presence)
            view = _LedgerView(book, viewer, me, _when(at), self._model.reads, explain)
            verdict = step(self._model.evaluate(view, subject))  # its view never pauses it
            return make_trust(spelled, self._model, verdict, len(view.shelf_about(subject)), True)


class _Peer(Experience):
    def __init__(self) -> None:
        super().__init__()
        self.histories: dict[str, History] = {}
        self._dealings: dict[str | None, list[Rating]] = {}

    def add(self, rating: Rating, dated: bool) -> History:
        """Unless the user has `dated` it, it follows the others, whatever the clock says."""
        history = self.histories.get(rating.subject, EMPTY)
        if not dated:
            rating = rating._replace(at=max(rating.at, history.last))
        history = with_ratings(history, [rating])
        self.histories[rating.subject] = history
        self.own.put(rating.subject, history, MAX_OWN)
        for key in (None, rating.subject):
            dealings = self._dealings.setdefault(key, [])
            insort(dealings, rating, key=attrgetter("at"))
            del dealings[:-MAX_DEALINGS]
        return history

    def dealings(self, subject: str | None = None) -> Sequence[Rating]:
        return self._dealings.get(subject, ())


class _Book:
    """One context's ratings, shelved as the managers of a network would shelve them."""

    def __init__(self) -> None:
        self.peers: dict[str, _Peer] = {}
        self.by = Everything()
        self.about = self.by.about

    def add(self, rater: str, rating: Rating, dated: bool) -> None:
        if rater not in self.peers:
            self.peers[rater] = _Peer()
            self.by[rater] = Shelf()
        if rating.subject not in self.about:
            self.about[rating.subject] = Shelf()
        history = self.peers[rater].add(rating, dated)
        self.by.index(rater, rating.subject, history)
        about = self.about[rating.subject]
        if rater in about or len(about) < MAX_RATERS:
            about.put(rater, history)


class _LedgerView(View):
    me: _Peer
    sees_everything = True

    def __init__(
        self, book: _Book, viewer: str, me: _Peer, now: float, reads: float, explain: bool
    ) -> None:
        super().__init__(viewer, me, now, reads, explain)
        self._book = book

    def shelf_about(self, subject: str) -> Shelf:
        shelf = self._book.about.get(subject, _NOTHING)
        if len(shelf) >= MAX_RATERS and self.viewer not in shelf and subject in self.me.histories:
            return Shelf({**shelf, self.viewer: self.me.histories[subject]})
        return shelf

    def everything(self) -> Everything:
        return self._book.by

    async def _load(self, kind: Kind, names: list[str]) -> list[Shelf]:
        if kind == "subject":
            return [self.shelf_about(name) for name in names]
        return [self._book.by.get(name, _NOTHING) for name in names]


def _name(text: str, what: str) -> str:
    return rated_as(canonical_subject(text, what))


def _when(at: float | None) -> float:
    return time.time() if at is None else check_time(at)
