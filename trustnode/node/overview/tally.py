"""Counts of our own ratings, with the latest bad ones and retractions.

A watcher logs good ratings all day, so the log is read once, and then only what is new in it.
"""

from collections import Counter
from heapq import nlargest
from threading import Lock
from typing import NamedTuple

from overlay.store.log import Log, Said
from protocols.records.ratings import RETRACTION

MAX_LATEST = 200


class Counts(NamedTuple):
    """Ratings that were retracted still count. Nothing in it is ever altered."""

    read: int  # the log's last row
    ratings: Counter[str]  # good, bad and retraction
    by_cause: Counter[str | None]  # the bad ones
    by_hour: Counter[int]  # the same, by hours since 1970
    latest: list[Said]


class Tally:
    def __init__(self) -> None:
        self.counts: Counts | None = None
        self._lock = Lock()

    def update(self, log: Log) -> Counts:
        """For another thread."""
        with self._lock:
            counts = self.counts or Counts(0, Counter(), Counter(), Counter(), [])
            last = log.last_row()
            self.counts = _extended(counts, log, last) if last > counts.read else counts
            return self.counts


def _extended(old: Counts, log: Log, last: int) -> Counts:
    latest = nlargest(MAX_LATEST, [*log.latest_said(old.read, last, MAX_LATEST), *old.latest])
    new = Counts(last, old.ratings.copy(), old.by_cause.copy(), old.by_hour.copy(), latest)
    for good, cause, hour, count in log.counts(old.read, last):
        if good:
            new.ratings[RETRACTION if cause == RETRACTION else "good"] += count
        else:
            new.ratings["bad"] += count
            new.by_cause[cause] += count
            new.by_hour[hour] += count
    return new
