"""Records a node's ratings, and publishes them with its index and bulletin."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from cachetools import TTLCache

from overlay.dht.news import News
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.pacing import in_turns
from overlay.rater.bulletin_publisher import BulletinPublisher
from overlay.rater.outbox import Outbox
from overlay.rater.publisher import Delivery
from overlay.rater.rating_clock import RatingClock
from overlay.rater.recovery import Recovery
from overlay.rater.resender import Resender
from overlay.reader.reader import Reader
from overlay.store.journal import ImportedRating
from overlay.store.pruning import prune
from overlay.store.rating_dates import RatingDates
from overlay.store.retention import Retention, retention_of
from overlay.store.store import Store
from protocols.errors import InvalidInput
from protocols.hosts import names_a_host
from protocols.limits import DAY, STATEMENT_LIFETIME
from protocols.records.ratings import Rating, Topic
from protocols.records.retraction import retraction_of

KEPT_FOR = STATEMENT_LIFETIME + DAY  # a day more, for the managers' clocks

_PATIENCE = 5.0  # seconds to wait for the bulletin, which is otherwise published later
_BURST = 16  # bans in _BURST_SECONDS that each wait for the bulletin
_BURST_SECONDS = 30.0
_AT_ONCE = 32  # subjects between two turns of the loop


class Rater:
    """A Rater builds and connects the role's parts. Subjects come to it normalised."""

    def __init__(
        self, env: Environment, *, store: Store, reader: Reader, dht: Dht, news: News
    ) -> None:
        self._store = store
        self._host = env.host
        self._hurried = TTLCache[Topic, None](_BURST, _BURST_SECONDS, env.host.time)
        known_peers = dht.known_peers
        dates = RatingDates(store.database, store.journal)
        self.clock = clock = RatingClock(env=env, dates=dates, known_peers=known_peers)
        self._outbox = outbox = Outbox(env=env, journal=store.journal, clock=clock, dht=dht)
        self.recovery = recovery = Recovery(
            env=env, store=store, reader=reader, outbox=outbox, known_peers=known_peers
        )
        self.bulletin = bulletin = BulletinPublisher(
            env=env, store=store, recovery=recovery, reader=reader, dht=dht, news=news
        )
        Resender(env, store=store, dht=dht, resend_bulletin=bulletin.doubt_managers)
        reader.record_watchers.append(recovery.on_statement)
        store.opinions.public_watchers.append(bulletin.on_change)
        store.declarations.watchers.append(bulletin.on_change)
        store.journal.watchers.append(recovery.on_rating)
        known_peers.watchers.append(outbox.on_contact)
        clock.watchers.append(outbox.retry_now)
        outbox.watchers += [bulletin.retry_now, recovery.indexes.retry_now]
        if store.declarations.revoked:  # the last run may have ended before it was done
            env.tasks.spawn(self.revoke())

    def check_key(self) -> None:
        """Raises InvalidInput if the node's key is revoked."""
        if self._store.declarations.revoked:
            raise InvalidInput(
                "this node's key is revoked, so its ratings count for nothing; start a node on a "
                "new data directory, and move the ratings with `trustnode ratings --csv`"
            )

    async def report(self, rating: Rating, *, dated: bool, private: bool, keep: bool) -> Delivery:
        """Records a rating and tries to deliver it. With `keep` it never runs out."""
        self.check_key()
        retention = Retention.ALWAYS if keep else retention_of(rating, private)
        delivery = await self._outbox.report(rating, retention, dated, private)
        if delivery.replicas and not rating.good and self._may_hurry(rating):
            await self.publish_bulletin()
        return delivery

    async def import_ratings(self, rows: Sequence[ImportedRating], dry_run: bool) -> int:
        """Records all the rows that are new, or none, and counts them. They are delivered later."""
        self.check_key()
        await self.clock.check()
        for row in rows:
            self.clock.check_date(row.rating.at)
        fresh = self._store.journal.record_once(rows, dry_run)
        if not dry_run:
            await self._deliver_later(row.rating.topic for row in rows)
        return fresh

    async def retract(self, subject: str, context: str | None) -> dict[str, Delivery]:
        """Takes back our ratings, by default in every context. Returns a delivery by context."""
        journal = self._store.journal
        deliveries = {}
        for one in journal.contexts() if context is None else [context]:
            if rating := retraction_of((one, subject), journal.get((one, subject)).history):
                deliveries[one] = await self._outbox.report(rating, Retention.BRIEFLY, private=True)
        await self.publish_bulletin()
        return deliveries

    async def revoke(self) -> bool:
        """Revokes the key and retracts all its ratings. Returns whether the managers know."""
        self._store.declarations.revoke()
        published = await self.publish_bulletin()
        topics = await self._host.offload(self._store.ratings.topics)
        async for topic in in_turns(topics, _AT_ONCE):
            self._store.journal.retract_in_public(topic)
        await self._deliver_later(topics)
        return published

    async def publish_bulletin(self) -> bool:
        """Returns whether the managers now have our bulletin. If not, it is published later."""
        await self._host.offload(self._store.database.sync)
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                return not self.bulletin.is_due or await self.bulletin.flush()
        return False

    async def flush(self) -> None:
        """Brings our index and our bulletin up to date now."""
        bulletin = [self.bulletin.flush()] if self.bulletin.is_due else []
        await asyncio.gather(self._outbox.update_index(), *bulletin)

    async def forget_old(self, now: float, on_gone: Callable[[list[Topic]], None]) -> None:
        """Deletes the ratings that have run out, and tells `on_gone` which subjects are gone."""
        store = self._store
        async for gone in prune(store.database, store.journal, now - KEPT_FOR, self._host):
            if gone:
                store.opinions.forget(gone)
                on_gone(gone)
        await store.opinions.forget_faded(now, self._host)

    async def _deliver_later(self, topics: Iterable[Topic]) -> None:
        async for topic in in_turns(topics, 8 * _AT_ONCE):
            self._outbox.deliveries.add(*topic)
        await self._host.offload(self._store.database.sync)

    def _may_hurry(self, ban: Rating) -> bool:
        """Tells whether `report` waits until the ban is in our bulletin. In a burst, few do."""
        if names_a_host(ban.subject) and len(self._hurried) < _BURST:
            self._hurried[ban.topic] = None
        return ban.topic in self._hurried
