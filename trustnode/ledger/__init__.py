"""The trust models with no network: ratings in memory, answers at once."""

import logging
import time
from collections.abc import Iterable
from random import Random
from threading import RLock

from protocols.addresses import rated_as
from protocols.bans.index import contexts_of
from protocols.bans.suspects import hosts_in, suspect_of
from protocols.models import make_model
from protocols.models.base import Model
from protocols.models.stepping import finish
from protocols.records.presence import check_visit
from protocols.records.ratings import (
    DEFAULT_CONTEXT,
    canonical_context,
    canonical_subject,
    check_private,
    check_time,
    make_rating,
)
from trustnode.answers import Trust, best_first, candidates, check_strategy, make_trust, pick
from trustnode.blocking.ruling import Ruling, make_ruling
from trustnode.ledger.books import Book, BookView, Dealings
from trustnode.ledger.state import Rater, State

log = logging.getLogger("trustnode")


class Ledger:
    """Holds everyone's ratings and answers as a Node that held the same ratings would.

    Keywords are the model's parameters. Raters are any text. Threads may share it: they take turns.
    """

    def __init__(self, model: str | Model | None = None, **parameters: object) -> None:
        self._model = make_model(model, parameters)
        self._state = State()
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
        cause: str | None = None,
        lasting: bool = False,
        private: bool = False,
    ) -> None:
        """Record how a dealing went, from 0 to 1. The keywords are those of `Node.report`."""
        spelled = canonical_subject(rater, "rater")
        rater = rated_as(spelled)
        with self._lock:
            weight = 0.0 if place is None else self._state.raters[rater].presence.weight(place)
        details = _when(at), rate, weight, cause, lasting
        rating = make_rating(spelled, subject, score, context, *details)
        check_private(rating, private)
        if rating.subject == rater:
            log.warning("%r and %r are one address: its rating of itself is void", spelled, subject)
            return
        with self._lock:
            self._state.add(rater, rating, at is not None, private)

    def retract(self, rater: str, subject: str, *, context: str | None = None) -> list[str]:
        """Take back all that `rater` said of it. Returns the contexts in which it had."""
        rater = _name(rater, "rater")
        subject = _name(subject, "subject")
        with self._lock:
            contexts = sorted(self._state.books) if context is None else contexts_of(context)
            return [one for one in contexts if self._state.retract(rater, (one, subject))]

    def revoke(self, rater: str) -> None:
        """Its word counts for nothing any more, whatever it has said or says."""
        with self._lock:
            self._state.revoke(_name(rater, "rater"))

    def blocked(
        self, viewer: str, subject: str, *, context: str | None = None, at: float | None = None
    ) -> Ruling:
        """Whether `viewer` refuses `subject`, and why, by a Node's block policy."""
        suspect = suspect_of(subject)
        contexts = contexts_of(context)
        now = _when(at)
        with self._lock:
            policy = self._state.policy(_name(viewer, "viewer"), now)
            return make_ruling(suspect.subject, policy.judge.find(suspect, contexts, now))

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
        """`viewer` believes `rater`'s ratings. Nobody else knows."""
        self._befriend(viewer, rater, pin=True)

    def unpin(self, viewer: str, rater: str) -> None:
        """It withdraws a vouch too."""
        self._befriend(viewer, rater, pin=False, vouch=False)

    def vouch(self, viewer: str, rater: str) -> None:
        """A pin that is published: those who believe `viewer` hear `rater`'s accusations too."""
        self._befriend(viewer, rater, vouch=True)

    def unvouch(self, viewer: str, rater: str) -> None:
        self._befriend(viewer, rater, vouch=False)

    def accept(self, viewer: str, rater: str) -> int:
        """Let in the bans of `rater` that `viewer` held back as a flood. Returns how many."""
        viewer = _name(viewer, "viewer")
        with self._lock:
            now = self._state.viewer(viewer).asked_at
            return sum(self._state.policy(viewer, now).accept(_name(rater, "rater")).values())

    def record_honest(
        self, viewer: str, addresses: Iterable[str], *, at: float | None = None
    ) -> None:
        """These addresses dealt honestly with `viewer`, so a block of their range spares them."""
        with self._lock:
            policy = self._state.viewer(_name(viewer, "viewer")).policy
            for suspect in hosts_in(addresses):
                policy.note_honest(suspect, _when(at))

    def record_stay(self, viewer: str, place: str, seconds: float) -> None:
        """`viewer` spent this long at `place`."""
        self._visit(viewer, place, seconds, None)

    def record_encounter(self, viewer: str, subject: str, place: str, seconds: float) -> None:
        """`subject` was near for this long during `viewer`'s stays at `place`."""
        self._visit(viewer, place, seconds, canonical_subject(subject))

    def _befriend(
        self, viewer: str, rater: str, pin: bool | None = None, vouch: bool | None = None
    ) -> None:
        rater = _name(rater, "rater")
        with self._lock:
            self._state.befriend(_name(viewer, "viewer"), rater, pin, vouch)

    def _visit(self, viewer: str, place: str, seconds: float, subject: str | None) -> None:
        with self._lock:
            presence = self._state.raters[_name(viewer, "viewer")].presence
            presence.add(*check_visit(place, seconds, subject))

    def _trust(
        self, viewer: str, subject: str, context: str, at: float | None, explain: bool
    ) -> Trust:
        viewer = _name(viewer, "viewer")
        spelled = canonical_subject(subject)
        subject = rated_as(spelled)
        with self._lock:
            book = self._state.books.get(canonical_context(context)) or Book()
            me = book.peers.get(viewer) or Dealings()
            rater = self._state.raters.get(viewer) or Rater()
            now = _when(at)
            me.pinned = rater.pinned
            me.vouched = self._state.ties(viewer, now) if rater.pinned else {}
            me.presence = rater.presence
            view = BookView(book, viewer, me, now, self._model.reads, explain)
            verdict = finish(self._model.evaluate(view, subject))
            raters = len(book.shelf_about(subject, viewer))
            return make_trust(spelled, self._model, verdict, raters, True)


def _name(text: str, what: str) -> str:
    return rated_as(canonical_subject(text, what))


def _when(at: float | None) -> float:
    return time.time() if at is None else check_time(at)
