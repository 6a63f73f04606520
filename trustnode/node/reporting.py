"""What a node says: its ratings, their retraction, its vouches, and the end of its key."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, TypedDict

from attrs import define
from cachetools import TTLCache

from overlay.host import Host
from overlay.rater.outbox import Outbox
from overlay.rater.own import OwnRatings
from overlay.rater.poster import Poster
from overlay.rater.publisher import Delivery
from overlay.store.card import Card
from overlay.store.journal import Journal
from overlay.store.keeping import Keep, keep_for
from overlay.store.log import Log
from protocols.addresses import rated_as
from protocols.errors import InvalidInput
from protocols.hosts import names_a_host, why_it_blocks_nothing
from protocols.records.ratings import Rating, Topic, canonical_context, canonical_subject
from protocols.records.retraction import retraction_of
from trustnode.answers import Receipt
from trustnode.fields import Cause, Context, Share, Subject, Time, about
from trustnode.node.undelivered import in_words

_PATIENCE = 5.0  # for the bulletin, which is otherwise published later
_BURST = 16
_BURST_SECONDS = 30.0

log = logging.getLogger("trustnode")


class OwnRating(TypedDict):
    subject: Subject
    score: Share
    at: Time
    context: Context
    cause: Cause | None
    lasting: Annotated[bool, about("It blocks until it is retracted")]
    private: Annotated[bool, about("It has not left this node")]


@define(slots=False)
class Reporting:
    _outbox: Outbox
    _poster: Poster
    _journal: Journal
    _own: OwnRatings
    _log: Log
    _card: Card
    _on_accusation: Callable[[Topic], None]  # of a host
    _diagnosis: Callable[[], str | None]
    _host: Host

    def __attrs_post_init__(self) -> None:
        self._hurried = TTLCache[Topic, None](_BURST, _BURST_SECONDS, self._host.time)

    async def report(self, rating: Rating, dated: bool, private: bool, keep: bool) -> Receipt:
        self.check_key()
        self._outbox.check_date(rating.at)
        topic = rating.context, rating.subject
        how_long = Keep.ALWAYS if keep else keep_for(rating, private)
        delivery = await self._outbox.report(rating, dated, private, how_long)
        if delivery.replicas and not rating.good and self._may_hurry(topic):
            await self.post()
        if not rating.good and names_a_host(rating.subject):
            self._on_accusation(topic)
        if warning := why_it_blocks_nothing(rating.subject):
            log.warning("the rating of %r has no effect on blocking: %s", rating.subject, warning)
        return self._receipt(topic, delivery, warning)

    async def retract(self, subject: str, context: str | None) -> list[Receipt]:
        """One receipt for each context in which we had rated it."""
        subject = rated_as(canonical_subject(subject))
        contexts = self._journal.contexts() if context is None else [canonical_context(context)]
        receipts = {}
        for one in contexts:
            for name in self._own.names(one, subject):
                if rating := retraction_of((one, name), self._journal.get((one, name)).history):
                    delivery = await self._outbox.report(rating, private=True, keep=Keep.BRIEFLY)
                    receipts[one] = self._receipt((one, subject), delivery)
        await self.post()
        return list(receipts.values())

    async def revoke(self) -> bool:
        """True if the managers have the revocation."""
        self._card.revoke()
        posted = await self.post()
        await self._outbox.retract_all(await self._host.offload(self._log.topics))
        return posted

    async def post(self) -> bool:
        """True if the managers have our bulletin. Otherwise it is delivered later."""
        await self._host.offload(self._journal.sync)
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                return not self._poster.is_due or await self._poster.flush()
        return False

    async def ratings(self, context: str | None) -> list[OwnRating]:
        wanted = None if context is None else canonical_context(context)
        rows = partial(self._log.ratings, wanted, recovered=not self._card.revoked)
        return await self._host.offload(lambda: [own_rating(*row) for row in rows()])

    def check_key(self) -> None:
        if self._card.revoked:
            raise InvalidInput(
                "this node's key is revoked, so its word counts for nothing; start a node on a "
                "new data directory, and move the ratings with `trustnode ratings --csv`"
            )

    def _may_hurry(self, topic: Topic) -> bool:
        """A ban is in our bulletin when `report` returns. Those of a burst go there together."""
        if names_a_host(topic[1]) and len(self._hurried) < _BURST:
            self._hurried[topic] = None
        return topic in self._hurried

    def _receipt(self, topic: Topic, delivery: Delivery, warning: str | None = None) -> Receipt:
        context, subject = topic
        sequence, replicas, reason = delivery
        sequence += self._own.under_other_names(context, subject)
        words = reason and in_words(reason, self._diagnosis())
        return Receipt(subject, context, sequence, replicas, words, warning)


def own_rating(rating: Rating, published: bool) -> OwnRating:
    return OwnRating(
        subject=rated_as(rating.subject),
        score=rating.score,
        at=rating.at,
        context=rating.context,
        cause=rating.cause,
        lasting=rating.lasting,
        private=not published,
    )
