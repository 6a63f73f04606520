"""Runs the trust models on ratings in memory, with no network."""

import logging
import time
from collections.abc import Iterable
from random import Random
from threading import RLock

from protocols.addresses import rated_as
from protocols.bans.index import contexts_of
from protocols.bans.subjects import hosts_in, parse_subject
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
    normalise_subject,
)
from trustnode.answers import Trust, best_first, candidates, check_strategy, make_trust, pick
from trustnode.ledger.ratings import ContextRatings, LedgerView, RaterRatings
from trustnode.ledger.state import LedgerState, RaterState
from trustnode.ruling import Ruling, make_ruling

log = logging.getLogger("trustnode")


class Ledger:
    """A Ledger holds everyone's ratings, and answers as a Node with the same ratings would.

    `model` is a model or its name, and further keywords are its parameters. Each method does what
    Node's does, for the `rater` or `viewer` that comes first, which may be any text. Each raises
    InvalidInput for an argument that it cannot use. Threads may share a Ledger, and take turns.
    """

    def __init__(self, model: str | Model | None = None, **parameters: object) -> None:
        self._model = make_model(model, parameters)
        self._state = LedgerState()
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
        """Records how a dealing went, from 0 to 1. The keywords are those of `Node.report`."""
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
        """Takes back `rater`'s ratings of `subject`, and returns the contexts that had some."""
        rater = normalise_subject(rater, "rater")
        subject = normalise_subject(subject, "subject")
        with self._lock:
            contexts = sorted(self._state.contexts) if context is None else contexts_of(context)
            return [one for one in contexts if self._state.retract(rater, (one, subject))]

    def revoke(self, rater: str) -> None:
        """Makes all of `rater`'s ratings count for nothing, past and future."""
        with self._lock:
            self._state.revoke(normalise_subject(rater, "rater"))

    def blocked(
        self, viewer: str, subject: str, *, context: str | None = None, at: float | None = None
    ) -> Ruling:
        """Returns a Ruling on whether `viewer` refuses `subject`, now or `at` another time."""
        suspect = parse_subject(subject)
        contexts = contexts_of(context)
        now = _when(at)
        with self._lock:
            policy = self._state.policy(normalise_subject(viewer, "viewer"), now)
            return make_ruling(suspect.subject, policy.judge.find(suspect, contexts, now))

    def trust(
        self, viewer: str, subject: str, *, context: str = DEFAULT_CONTEXT, at: float | None = None
    ) -> Trust:
        """Returns how far `viewer` trusts `subject` by the ratings in `context`, aged to `at`."""
        return self._trust(viewer, subject, context, at, explain=True)

    def value(
        self, viewer: str, subject: str, *, context: str = DEFAULT_CONTEXT, at: float | None = None
    ) -> float:
        """Returns `trust(...).value`, without the cost of an explanation."""
        return self._trust(viewer, subject, context, at, explain=False).value

    def rank(
        self,
        viewer: str,
        subjects: Iterable[str],
        *,
        context: str = DEFAULT_CONTEXT,
        at: float | None = None,
    ) -> list[Trust]:
        """Returns a Trust for each distinct subject, best first."""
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
        """Returns the "best" subject, or with `strategy` "proportional" draws one by its trust."""
        check_strategy(strategy)
        return pick(self.rank(viewer, subjects, context=context, at=at), strategy, self._random)

    def pin(self, viewer: str, rater: str) -> None:
        """Makes `viewer` believe `rater`'s ratings. Nobody else learns of it."""
        self._befriend(viewer, rater, pin=True)

    def unpin(self, viewer: str, rater: str) -> None:
        """Stops `viewer` believing `rater`, and withdraws a vouch for it."""
        self._befriend(viewer, rater, pin=False, vouch=False)

    def vouch(self, viewer: str, rater: str) -> None:
        """Pins `rater` in public, so that those who believe `viewer` hear it too."""
        self._befriend(viewer, rater, vouch=True)

    def unvouch(self, viewer: str, rater: str) -> None:
        """Withdraws `viewer`'s vouch for `rater`."""
        self._befriend(viewer, rater, vouch=False)

    def accept(self, viewer: str, rater: str) -> int:
        """Lets in the bans of `rater` that `viewer` held back as a flood. Returns how many."""
        viewer = normalise_subject(viewer, "viewer")
        with self._lock:
            now = self._state.viewer(viewer).asked_at
            return sum(
                self._state.policy(viewer, now).accept(normalise_subject(rater, "rater")).values()
            )

    def record_honest(
        self, viewer: str, addresses: Iterable[str], *, at: float | None = None
    ) -> None:
        """Records that these addresses dealt honestly, so a block of their range spares them."""
        with self._lock:
            policy = self._state.viewer(normalise_subject(viewer, "viewer")).policy
            for suspect in hosts_in(addresses):
                policy.note_honest(suspect, _when(at))

    def record_stay(self, viewer: str, place: str, seconds: float) -> None:
        """Records, for STTM, that `viewer` spent `seconds` at `place`."""
        self._visit(viewer, place, seconds, None)

    def record_encounter(self, viewer: str, subject: str, place: str, seconds: float) -> None:
        """Records that `subject` was near for `seconds` of `viewer`'s stays at `place`."""
        self._visit(viewer, place, seconds, canonical_subject(subject))

    def _befriend(
        self, viewer: str, rater: str, pin: bool | None = None, vouch: bool | None = None
    ) -> None:
        rater = normalise_subject(rater, "rater")
        with self._lock:
            self._state.befriend(normalise_subject(viewer, "viewer"), rater, pin, vouch)

    def _visit(self, viewer: str, place: str, seconds: float, subject: str | None) -> None:
        with self._lock:
            presence = self._state.raters[normalise_subject(viewer, "viewer")].presence
            presence.add(*check_visit(place, seconds, subject))

    def _trust(
        self, viewer: str, subject: str, context: str, at: float | None, explain: bool
    ) -> Trust:
        viewer = normalise_subject(viewer, "viewer")
        spelled = canonical_subject(subject)
        subject = rated_as(spelled)
        with self._lock:
            ratings = self._state.contexts.get(canonical_context(context)) or ContextRatings()
            me = ratings.peers.get(viewer) or RaterRatings()
            rater = self._state.raters.get(viewer) or RaterState()
            now = _when(at)
            me.pinned = rater.pinned
            me.vouched = self._state.ties(viewer, now) if rater.pinned else {}
            me.presence = rater.presence
            view = LedgerView(ratings, viewer, me, now, self._model.reads, explain)
            verdict = finish(self._model.evaluate(view, subject))
            raters = len(ratings.history_set_about(subject, viewer))
            return make_trust(spelled, self._model, verdict, raters, True)


def _when(at: float | None) -> float:
    return time.time() if at is None else check_time(at)
