"""Holds what a node counts about itself."""

from collections import Counter
from contextlib import AbstractContextManager

from prometheus_client import Histogram

from protocols.reasons import Reason

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


class Stats:
    def __init__(self) -> None:
        self.packets_sent = self.packets_received = self.bytes_sent = self.bytes_received = 0
        self.requests = self.timeouts = self.statements_fetched = self.lookups = 0
        self.drops: Counter[Reason] = Counter()  # packets, requests and statements, by reason
        self.durations = Histogram(
            "trustnode_latency_seconds",
            "How long operations took",
            ["operation"],
            buckets=_BUCKETS,
            registry=None,  # a process may run many nodes
        )

    def sent(self, packet: bytes) -> bytes:
        """Counts a packet that is about to be sent, and returns it."""
        self.packets_sent += 1
        self.bytes_sent += len(packet)
        return packet

    def timing(self, operation: str) -> AbstractContextManager[object]:
        return self.durations.labels(operation).time()
