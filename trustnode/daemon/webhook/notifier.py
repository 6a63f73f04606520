"""Posts what has changed since the last message.

Nothing is queued. The store notes what has been told, and each try reads the rest from the node.
So a burst is one message, a dead receiver costs no memory, and a restart repeats and loses nothing.
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic
from typing import NamedTuple

import msgspec
from yarl import URL

from overlay.tasks import Tasks
from protocols.errors import InvalidInput, NetworkError, StoreError, TrustnodeError
from protocols.limits import DAY, HOUR
from trustnode.api.overview.watched import WatchedClient
from trustnode.blocklists.subscriptions.schedule import asked_to_wait_until
from trustnode.daemon.webhook.messages import ConvictionEvent, FloodEvent, WebhookEvent, message_of
from trustnode.daemon.webhook.outages import KnownClients, Outages, changes
from trustnode.daemon.webhook.receiver import post
from trustnode.node.node import Node
from trustnode.remote import AsyncRemoteNode

LOOK = 3.0  # seconds between looks at the node
REST = 30.0  # after a message
RETRIES = (10.0, 60.0, 300.0, 1800.0)  # the pause before each
LONGEST_WAIT = HOUR  # that a receiver can ask for
STALE = DAY  # an older conviction, as from an import, is no news

log = logging.getLogger("trustnode")


class Told(NamedTuple):
    row: int  # the last of our ratings
    floods: list[str]  # the friends whose bans are held
    clients: KnownClients


@asynccontextmanager
async def notifying(node: Node, url: URL | None) -> AsyncIterator[None]:
    """Keeps the webhook informed, if there is one. The node's API must be served meanwhile."""
    if url is None:
        yield
        return
    notifier, tasks = Notifier(node, url), Tasks()
    tasks.repeat(notifier.look_at_clients)
    tasks.repeat(notifier.tell)
    try:
        yield
    finally:
        await tasks.close()
        await notifier.look_at_clients()  # lest the next run miss a watcher that has just stopped


class Notifier:
    """Its steps are for `Tasks.repeat`: each returns how long to rest."""

    def __init__(self, node: Node, url: URL) -> None:
        self._node = node
        self._url = url
        self._api = AsyncRemoteNode(node.data_dir)
        self._notes = node.monitor.notes.table("webhook", Told)
        self._saved = self._notes.get("told")
        self._told = self._saved or Told(node.monitor.ratings.last_row(), [], {})
        self._outages = Outages(self._told.clients)
        self._retries = iter(RETRIES)
        self._is_failing = False
        self._save(self._told)

    async def look_at_clients(self) -> float:
        with suppress(TrustnodeError):  # the node is busy, or is closing
            reports = msgspec.convert(await self._api.call("GET", "watched"), list[WatchedClient])
            self._outages.look(reports, monotonic())
            if not changes(self._told.clients, self._outages.clients):
                self._save(self._told._replace(clients=self._outages.clients))
        return LOOK

    async def tell(self) -> float:
        events, told = await self._news()
        if events and (pause := await self._send(events)) is not None:
            return pause
        self._retries = iter(RETRIES)
        self._save(told)
        return REST if events else LOOK

    async def _news(self) -> tuple[list[WebhookEvent], Told]:
        """Returns the events, the most urgent first, and what will have been told with them."""
        old, monitor = self._told, self._node.monitor
        row = await asyncio.to_thread(monitor.ratings.last_row)
        since = monitor.host.time() - STALE
        convicted = await asyncio.to_thread(monitor.ratings.convictions, old.row, row, since)
        friends = self._node.parts.bans.following.review().friends.values()
        held = {one.rater: len(one.held) for one in friends if one.floods}
        events: list[WebhookEvent] = [
            *changes(old.clients, self._outages.clients),
            *(FloodEvent(rater, held[rater]) for rater in sorted(held.keys() - old.floods)),
            *(ConvictionEvent(subject, cause) for subject, cause in convicted),
        ]
        return events, Told(row, sorted(held), self._outages.clients)

    async def _send(self, events: list[WebhookEvent]) -> float | None:
        """Returns the pause before another try, or None if they are delivered or given up."""
        try:
            await post(self._url, message_of(self._node.id, events))
        except (NetworkError, InvalidInput) as error:
            if not self._is_failing:
                log.warning("the webhook fails, and may miss events until it works: %s", error)
            self._is_failing = True
            if isinstance(error, InvalidInput) or (pause := next(self._retries, None)) is None:
                return None
            now = self._node.monitor.host.time()
            return max(pause, min(asked_to_wait_until(error, now) - now, LONGEST_WAIT))
        if self._is_failing:
            log.info("the webhook works again")
        self._is_failing = False
        return None

    def _save(self, told: Told) -> None:
        self._told = told
        if told != self._saved:
            with suppress(StoreError):  # on a full disk it holds for this run
                self._notes.put("told", told)
                self._saved = told
