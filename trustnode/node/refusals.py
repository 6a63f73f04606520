"""The peers that watched clients dropped: the latest of them, and how many in each hour."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypedDict

from overlay.store.notes import Notes
from protocols.addresses import rated_as
from protocols.errors import InvalidInput, StoreError, shown
from protocols.limits import HOUR
from protocols.records.ratings import canonical_subject
from trustnode.fields import Subject

MAX_LATEST = 200
MAX_HOURS = 31 * 24
MAX_TEXT = 400  # characters


class Refused(TypedDict):
    subject: Subject
    reason: str


class Refusal(NamedTuple):
    subject: str
    reason: str
    at: float
    dry_run: bool  # it would have been dropped, and is not counted
    times: int


class Refusals:
    """A peer that keeps coming back has one place among the latest."""

    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        self._notes = notes
        self._clock = clock
        total, hours, latest = notes.read("activity").get("refusals", (0, [], []))
        self.total: int = total
        self.by_hour = Counter[int](dict(hours))  # hours since 1970
        self.latest = [Refusal(*one) for one in latest]  # oldest first; replaced, never altered

    def add(self, refused: Sequence[Refused], dry_run: bool) -> None:
        """All of them, or none if one is malformed."""
        if not refused:
            return
        now = self._clock()
        latest = {(one.subject, one.dry_run): one for one in self.latest}
        for one in refused:
            subject = rated_as(canonical_subject(one["subject"]))
            earlier = latest.pop((subject, dry_run), None)
            times = earlier.times + 1 if earlier else 1
            reason = clipped("reason", one["reason"])
            latest[subject, dry_run] = Refusal(subject, reason, now, dry_run, times)
        self.latest = list(latest.values())[-MAX_LATEST:]
        if not dry_run:
            self._count(len(refused), int(now // HOUR))
        with suppress(StoreError):  # a full disk must not stop a watcher
            saved = self.total, list(self.by_hour.items()), self.latest
            self._notes.write("activity", "refusals", saved)

    def _count(self, refused: int, hour: int) -> None:
        """An hour is dropped to make room, never for its age, so a wrong clock wipes nothing."""
        self.total += refused
        self.by_hour[hour] += refused
        if len(self.by_hour) > MAX_HOURS:
            del self.by_hour[next(iter(self.by_hour))]


def clipped(what: str, text: object) -> str:
    if not isinstance(text, str):
        raise InvalidInput(f"the {what} must be text, not {shown(text)}")
    return text if len(text) <= MAX_TEXT else f"{text[: MAX_TEXT - 1]}…"
