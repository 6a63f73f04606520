"""What a node counts about itself."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from protocols.reasons import Reason

LATENCY_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


class Latency:
    def __init__(self) -> None:
        self.counts = [0] * (len(LATENCY_BOUNDS) + 1)  # the last is for all that took longer
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.total += seconds


class Stats:
    def __init__(self) -> None:
        self.packets_sent = self.packets_received = self.bytes_sent = self.bytes_received = 0
        self.requests = self.timeouts = self.statements_fetched = 0
        self.drops: Counter[Reason] = Counter()  # packets, requests and statements, by reason
        self.latency: defaultdict[str, Latency] = defaultdict(Latency)  # lookup, report, trust

    @contextmanager
    def timing(self, operation: str) -> Iterator[None]:
        started = perf_counter()  # uvloop's clock ticks in whole milliseconds
        yield
        self.latency[operation].observe(perf_counter() - started)
