"""Checks the user's ratings, hands them to the overlay's rater, and writes the receipts."""

import logging
from collections.abc import Callable, Iterable
from hashlib import blake2b
from typing import Annotated, TypedDict

import msgpack
from attrs import define

from overlay.host import Host
from overlay.rater.publisher import Delivery
from overlay.rater.rater import Rater
from overlay.store.journal import ImportedRating
from overlay.store.store import Store
from protocols.errors import InvalidInput
from protocols.hosts import names_a_host, why_it_blocks_nothing
from protocols.reasons import Reason
from protocols.records.ratings import (
    DEFAULT_CONTEXT,
    Rating,
    Topic,
    canonical_context,
    canonical_subject,
    check_private,
    make_rating,
    normalise_subject,
    number,
)
from trustnode.answers import Receipt
from trustnode.fields import Cause, Context, Count, Share, Subject, Time, about
from trustnode.ratings_file.block_lists import NO_RATING, is_list_line
from trustnode.ratings_file.own import PastRating

_UNDELIVERED = {
    Reason.PRIVATE: "it is private, and stays here until you publish a rating of the subject",
    Reason.NO_MANAGER: "no manager is in reach",
    Reason.FUTURE: "the managers find it dated in the future: check this machine's clock",
    Reason.CLOCK_BEHIND: "the managers find this machine's clock over a day behind",
    Reason.EXPIRED: "the managers find this machine's clock far behind",
    Reason.OWN_CLOCK: "this machine's clock disagrees with its peers'",
    Reason.TOO_MANY_RATERS: "the subject already has as many raters as its managers keep",
    Reason.QUOTA: "the managers' stores are at their quota",
    Reason.STORE_FAILED: "the managers cannot write to their disks",
    Reason.RATE_LIMITED: "the managers limit how fast this address may send",
    Reason.IDENTITY_WORK: "the managers demand more identity work than this key carries",
    Reason.TIMEOUT: "the managers stopped answering",
    Reason.CONFLICT: "the managers hold another history of ours",
}

log = logging.getLogger("trustnode")


class OwnRating(TypedDict):
    """An OwnRating is one of this node's ratings."""

    subject: Subject
    score: Share
    at: Time
    context: Context
    cause: Cause | None
    lasting: Annotated[bool, about("It blocks until it is retracted")]
    private: Annotated[bool, about("It has not left this node")]


class Imported(TypedDict):
    imported: Count
    known: Annotated[Count, about("Ratings that the node had already")]
    self_ratings: Annotated[Count, about("Ratings of the node itself, which are skipped")]


@define(kw_only=True)
class Reporting:
    _me: str
    _rater: Rater
    _store: Store
    _on_accusation: Callable[[Topic], None]  # is told of each bad rating of a host
    _diagnosis: Callable[[], str | None]  # says why the node is alone
    _host: Host

    async def report(self, rating: Rating, *, dated: bool, private: bool, keep: bool) -> Receipt:
        check_private(rating, private)
        delivery = await self._rater.report(rating, dated=dated, private=private, keep=keep)
        if not rating.good and names_a_host(rating.subject):
            self._on_accusation((rating.context, rating.subject))
        if warning := why_it_blocks_nothing(rating.subject):
            log.warning("the rating of %r has no effect on blocking: %s", rating.subject, warning)
        return self._receipt(rating.subject, rating.context, delivery, warning)

    async def retract(self, subject: str, context: str | None) -> list[Receipt]:
        subject = normalise_subject(subject)
        deliveries = await self._rater.retract(subject, _wanted(context))
        return [self._receipt(subject, *delivered) for delivered in deliveries.items()]

    async def import_ratings(self, ratings: Iterable[PastRating], dry_run: bool) -> Imported:
        now = self._host.time()
        ratings = list(ratings)
        others = [one for one in ratings if canonical_subject(one["subject"]) != self._me]
        new = await self._rater.import_ratings([self._row(one, now) for one in others], dry_run)
        return Imported(
            imported=new, known=len(others) - new, self_ratings=len(ratings) - len(others)
        )

    async def ratings(self, context: str | None) -> list[OwnRating]:
        wanted, recovered = _wanted(context), not self._store.declarations.revoked
        return await self._host.offload(
            lambda: [own_rating(*row) for row in self._store.ratings.ratings(wanted, recovered)]
        )

    def _row(self, past: PastRating, now: float) -> ImportedRating:
        subject = canonical_subject(past["subject"])
        if is_list_line(subject):
            raise InvalidInput(f"{subject!r} {NO_RATING}")
        dated = past.get("at") is not None
        rating = make_rating(
            self._me,
            subject,
            past["score"],
            past.get("context", DEFAULT_CONTEXT),
            past["at"] if dated else now,
            cause=past.get("cause"),
            lasting=past.get("lasting", False),
        )
        occurrence = number("occurrence", past.get("occurrence", 0), 0)
        # Stores keep these fingerprints, so they are of the subject as the file spells it.
        content = [subject, rating.context, rating.score, rating.at if dated else None, occurrence]
        fingerprint = blake2b(msgpack.packb(content), digest_size=16).digest()
        private = past.get("private", False) and rating.good
        twins = int(occurrence) if past.get("exported") else None
        return ImportedRating(fingerprint, rating, 0.0 if dated else now, private, twins)

    def _receipt(
        self, subject: str, context: str, delivery: Delivery, warning: str | None = None
    ) -> Receipt:
        sequence, replicas, reason = delivery
        words = reason and _UNDELIVERED.get(reason, f"the managers refused it ({reason})")
        if reason is Reason.NO_MANAGER and (diagnosis := self._diagnosis()):
            words = f"{words}: {diagnosis}"
        return Receipt(subject, context, sequence, replicas, words, warning)


def own_rating(rating: Rating, published: bool) -> OwnRating:
    return OwnRating(
        subject=rating.subject,
        score=rating.score,
        at=rating.at,
        context=rating.context,
        cause=rating.cause,
        lasting=rating.lasting,
        private=not published,
    )


def _wanted(context: str | None) -> str | None:
    return None if context is None else canonical_context(context)
