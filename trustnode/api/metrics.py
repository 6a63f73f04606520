"""Gives a node's counts to Prometheus. Anyone may read them, so no label holds a user's text."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import get_args

from attrs import frozen
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from protocols.records.ratings import CAUSES, RETRACTION
from trustnode.api.overview.activity import Overview
from trustnode.api.overview.watched import ClientKind
from trustnode.blocklists.subscriptions.subscriptions import Subscription
from trustnode.node.node import Node

_GAUGES = {
    "ready": "1 if /readyz answers 200",
    "peers": "Live contacts in the routing table",
    "clients": "Clients that use this node",
    "statements": "Statements held as a manager",
    "outbox": "Subjects whose own ratings await delivery",
    "store_bytes": "Bytes in use in the store",
    "quota_bytes": "The quota for others' statements",
    "quota_used_bytes": "Bytes that others' statements take",
    "clock_skew_seconds": "The median clock among the peers and us, minus ours",
}


@frozen(kw_only=True)
class NodeCollector(Collector):
    """A NodeCollector serves one scrape. It is in no registry, as a process may run many nodes."""

    _node: Node
    _overview: Overview
    _subscriptions: Sequence[Subscription]

    def collect(self) -> Iterator[Metric]:
        values = self._node.monitor.gauges()
        yield from (_gauge(name, meaning, values[name]) for name, meaning in _GAUGES.items())
        yield _gauge("friends", "Raters that you pin or vouch for", len(self._node.pinned))
        for part in (self._network, self._blocks, self._ratings, self._watched, self._lists):
            yield from part()

    def _network(self) -> Iterator[Metric]:
        stats = self._node.monitor.stats
        yield _counter("lookups", "Searches for a key's managers", stats.lookups)
        yield _counter("requests", "Requests to peers", stats.requests)
        yield _counter("timeouts", "Requests to peers that got no answer", stats.timeouts)
        yield _counter("statements_fetched", "Fetched from managers", stats.statements_fetched)
        yield _counter("packets_sent", "Datagrams sent", stats.packets_sent)
        yield _counter("packets_received", "Datagrams received", stats.packets_received)
        yield _counter("sent_bytes", "Bytes of datagrams sent", stats.bytes_sent)
        yield _counter("received_bytes", "Bytes of datagrams received", stats.bytes_received)
        drops = dict[str, int](sorted(stats.drops.items()))
        yield _counter("drops", "Packets, requests and statements refused", drops, "reason")
        for operation in ("lookup", "report", "trust"):  # so that they show before their first use
            stats.durations.labels(operation)
        yield from stats.durations.collect()

    def _blocks(self) -> Iterator[Metric]:
        """A list that is not known has no counts, so that it cannot pass for an empty one."""
        table = self._overview.blocks
        counts = table.counts if table and not table.unknown else {}
        yield _gauge("blocks", "Blocked hosts, and deny entries", counts, "basis")
        is_stale = table is None or table.unknown or table.stale
        yield _gauge("blocks_stale", "1 if the block list is stale or not known", is_stale)

    def _ratings(self) -> Iterator[Metric]:
        """They are missing until the store has been read, or they would seem to leap from 0."""
        if counts := self._overview.rating_counts:
            kinds = {kind: counts.ratings[kind] for kind in ("good", "bad", RETRACTION)}
            causes = {cause or "none": counts.by_cause[cause] for cause in (*CAUSES, None)}
            yield _counter("own_ratings", "This node's ratings", kinds, "kind")
            yield _counter("abuse", "This node's bad ratings", causes, "cause")

    def _watched(self) -> Iterator[Metric]:
        clients = [one for one in self._overview.watched.all() if not one.stopped]
        up = [one for one in clients if not (one.silent or one.problem)]
        for name, meaning, counts in (
            ("clients", "Clients that a watcher follows", [(one.kind, 1) for one in clients]),
            ("up", "Those with a live watcher and no problem", [(one.kind, 1) for one in up]),
            ("peers", "Their connected peers", [(one.kind, one.peers) for one in up]),
            ("bans", "Our bans in them", [(one.kind, one.bans) for one in up]),
        ):
            sums = {kind: sum(n for of, n in counts if of == kind) for kind in get_args(ClientKind)}
            yield _gauge(f"watched_{name}", meaning, sums, "kind")
        refusals = self._overview.refusals.total
        yield _counter("refusals", "Connected peers that watched clients dropped", refusals)
        uploads = self._node.parts.evidence.uploads
        yield _counter("uploaded_bytes", "Sent to the peers that are judged", uploads.sent_total)
        yield _counter("lost_bytes", "Those of them that drainers took", uploads.lost_total)

    def _lists(self) -> Iterator[Metric]:
        lists = self._subscriptions
        now = self._node.monitor.host.time()
        failing = [one for one in lists if one["problem"]]
        confirmed = [one["fetched_at"] if one["problem"] else one["checked_at"] for one in lists]
        age = now - min(filter(None, confirmed), default=now)
        yield _gauge("subscriptions", "Subscribed lists", len(lists))
        yield _gauge("subscriptions_failing", "Those whose last refresh failed", len(failing))
        yield _gauge("subscription_entries", "Their entries", sum(one["entries"] for one in lists))
        yield _gauge("subscription_age_seconds", "Since the stalest was known to be current", age)


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    values: float | Mapping[str, int],
    label: str = "",
) -> Metric:
    """`values` is one number, or one for each value of the `label`."""
    if not isinstance(values, Mapping):
        return kind(f"trustnode_{name}", meaning, values)
    family = kind(f"trustnode_{name}", meaning, labels=[label])
    for value, count in values.items():
        family.add_metric([value], count)
    return family


_gauge = partial(_family, GaugeMetricFamily)
_counter = partial(_family, CounterMetricFamily)
