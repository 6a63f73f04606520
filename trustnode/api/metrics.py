"""A node's counts in Prometheus's terms. They are read when scraped, and registered nowhere."""

from collections.abc import Iterator, Mapping
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from overlay.stats import LATENCY_BOUNDS, Latency, Stats
from trustnode.node.status import Monitor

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


class NodeCollector(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def collect(self) -> Iterator[Metric]:
        values = self._monitor.gauges()
        for name, meaning in _GAUGES.items():
            yield gauge(name, meaning, values[name])
        yield from _counters(self._monitor.stats)
        yield _latencies(self._monitor.stats)


def gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"trustnode_{name}", meaning, value)


def labelled(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    label: str,
    counts: Mapping[str, int],
) -> Metric:
    family = kind(f"trustnode_{name}", meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


def _counters(stats: Stats) -> Iterator[Metric]:
    for name, meaning, value in (
        ("lookups", "Searches for a key's managers", sum(_latency(stats, "lookup").counts)),
        ("requests", "Requests to peers", stats.requests),
        ("timeouts", "Requests to peers that got no answer", stats.timeouts),
        ("statements_fetched", "Statements fetched from managers", stats.statements_fetched),
        ("packets_sent", "Datagrams sent", stats.packets_sent),
        ("packets_received", "Datagrams received", stats.packets_received),
        ("sent_bytes", "Bytes of datagrams sent", stats.bytes_sent),
        ("received_bytes", "Bytes of datagrams received", stats.bytes_received),
    ):
        yield CounterMetricFamily(f"trustnode_{name}", meaning, value)
    meaning = "Packets, requests and statements refused"
    drops = dict[str, int](sorted(stats.drops.items()))
    yield labelled(CounterMetricFamily, "drops", meaning, "reason", drops)


def _latencies(stats: Stats) -> Metric:
    meaning = "How long operations took"
    family = HistogramMetricFamily("trustnode_latency_seconds", meaning, labels=["operation"])
    bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
    for operation in sorted({"lookup", "report", "trust", *stats.latency}):
        latency = _latency(stats, operation)
        buckets = list(zip(bounds, accumulate(latency.counts), strict=True))
        family.add_metric([operation], buckets, latency.total)
    return family


def _latency(stats: Stats, operation: str) -> Latency:
    return stats.latency.get(operation) or Latency()
