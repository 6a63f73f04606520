"""Counts, for each hour, the bytes that were uploaded and how many of them were lost."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from overlay.store.notes import Notes
from protocols.drain.evidence import Evidence
from protocols.errors import StoreError
from protocols.limits import HOUR

MAX_HOURS = 31 * 24


class _SavedUploads(NamedTuple):
    sent_total: int
    lost_total: int
    sent: dict[int, int]
    lost: dict[int, int]


class Uploads:
    """Uploads counts in memory, and writes to the store only in `save`."""

    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        nothing = _SavedUploads(0, 0, {}, {})
        self._note = notes.single("uploads", _SavedUploads, nothing, kind="activity")
        self._clock = clock
        self._saved = self._note.get()
        self.sent_total, self.lost_total, sent, lost = self._saved
        self.sent = Counter(sent)  # by hours since 1970
        self.lost = Counter(lost)

    @property
    def honest(self) -> Counter[int]:
        """Holds what was sent and is not known to be lost. No hour is below zero."""
        return self.sent - self.lost

    def add(self, sent: int) -> None:
        self.sent_total += sent
        _count(self.sent, int(self._clock() // HOUR), sent)

    def lose(self, evidence: Evidence) -> None:
        """Shares the lost bytes among the dealings, by what each was sent."""
        self.lost_total += evidence.lost
        left, sent = evidence.lost, sum(one.sent for one in evidence.dealings)
        for one in evidence.dealings:
            share = left * one.sent // (sent or 1)
            self._spread(share, one.first_seen, one.last_seen)
            left, sent = left - share, sent - one.sent
        self._spread(left, evidence.at, evidence.at)  # if no dealing accounts for them

    def save(self) -> None:
        counts = _SavedUploads(self.sent_total, self.lost_total, dict(self.sent), dict(self.lost))
        if counts != self._saved:
            with suppress(StoreError):  # it is tried again next time
                self._note.put(counts)
                self._saved = counts

    def _spread(self, lost: int, start: float, end: float) -> None:
        """Spreads the bytes evenly over the period, but takes from no hour more than it had.

        The last hour gets the rest, since its upload may have yet to be reported.
        """
        honest = self.honest
        seconds = {h: round(min(end, (h + 1) * HOUR) - max(start, h * HOUR)) for h in honest}
        hours = [hour for hour in seconds if seconds[hour] > 0]
        period = sum(seconds[hour] for hour in hours)
        for hour in sorted(hours, key=lambda hour: honest[hour] / seconds[hour]):  # thinnest first
            share = min(honest[hour], lost * seconds[hour] // period)
            _count(self.lost, hour, share)
            lost, period = lost - share, period - seconds[hour]
        _count(self.lost, int(end // HOUR), lost)


def _count(by_hour: Counter[int], hour: int, amount: int) -> None:
    if amount:
        by_hour[hour] += amount
    if len(by_hour) > MAX_HOURS:  # never by its age, so that a wrong clock wipes nothing
        del by_hour[next(iter(by_hour))]
