"""The metrics of what a node is doing. Anyone may read them, so no label is a user's text."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from overlay.tasks import Tasks
from protocols.errors import TrustnodeError
from protocols.records.ratings import CAUSES, RETRACTION
from trustnode.api.metrics import gauge, labelled
from trustnode.node.service import Service
from trustnode.node.watched import Kind, is_up

_RECOUNT = 30.0  # seconds


@asynccontextmanager
async def counting(node: Service) -> AsyncIterator[None]:
    """Drawing up a long block list takes a while, which a scrape must not. So this does."""

    async def count() -> float:
        with suppress(TrustnodeError):  # the gauge goes missing, and /healthz tells of the store
            await asyncio.to_thread(node.activity.tally.update, node.peer.log)
            await node.activity.blocks.read(node.blocker, node.lists)
        return _RECOUNT

    tasks = Tasks()
    tasks.repeat(count)
    try:
        yield
    finally:
        await tasks.close()


class ActivityCollector(Collector):
    def __init__(self, node: Service) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        yield from self._blocks()
        yield from self._ratings()
        yield from self._watched()
        yield from self._subscriptions()
        yield gauge("friends", "Raters that you pin or vouch for", len(self._node.friends.pinned))

    def _blocks(self) -> Iterator[Metric]:
        """A list that is not known has no counts, lest it pass for an empty one."""
        blocks = self._node.activity.blocks.last
        known = blocks is not None and not blocks.unknown
        counts = blocks.counts if blocks and known else {}
        yield labelled(
            GaugeMetricFamily, "blocks", "Blocked hosts, and deny entries", "basis", counts
        )
        stale = not known or bool(blocks and blocks.stale)
        yield gauge("blocks_stale", "1 if the block list is stale or not known", stale)

    def _ratings(self) -> Iterator[Metric]:
        """Until the log has been read they are missing, or they would seem to leap from 0."""
        counts = self._node.activity.tally.counts
        if counts is None:
            return
        kinds = {kind: counts.ratings[kind] for kind in ("good", "bad", RETRACTION)}
        causes = {cause or "none": counts.by_cause[cause] for cause in (*CAUSES, None)}
        yield labelled(CounterMetricFamily, "own_ratings", "This node's ratings", "kind", kinds)
        yield labelled(CounterMetricFamily, "abuse", "This node's bad ratings", "cause", causes)

    def _watched(self) -> Iterator[Metric]:
        activity = self._node.activity
        clients = [client for client in activity.watched.all() if not client["stopped"]]
        up = list(filter(is_up, clients))
        for name, meaning, counts in (
            ("clients", "Clients that a watcher follows", [(c["kind"], 1) for c in clients]),
            ("up", "Those with a live watcher and no problem", [(c["kind"], 1) for c in up]),
            ("peers", "Their connected peers", [(c["kind"], c["peers"]) for c in up]),
            ("bans", "Our bans in them", [(c["kind"], c["bans"]) for c in up]),
        ):
            totals = {kind: sum(n for of, n in counts if of == kind) for kind in get_args(Kind)}
            yield labelled(GaugeMetricFamily, f"watched_{name}", meaning, "kind", totals)
        meaning = "Connected peers that watched clients dropped"
        yield CounterMetricFamily("trustnode_refusals", meaning, activity.refusals.total)

    def _subscriptions(self) -> Iterator[Metric]:
        lists = self._node.subscriptions.all()
        now = self._node.peer.host.time()
        failing = [one for one in lists if one["problem"]]
        confirmed = [one["fetched_at"] if one["problem"] else one["checked_at"] for one in lists]
        age = now - min(filter(None, confirmed), default=now)
        yield gauge("subscriptions", "Subscribed lists", len(lists))
        yield gauge("subscriptions_failing", "Those whose last refresh failed", len(failing))
        yield gauge("subscription_entries", "Their entries", sum(one["entries"] for one in lists))
        yield gauge("subscription_age_seconds", "Since the stalest was known to be current", age)
