"""Keeps the evidence of our own bans, and finds it by address."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from hashlib import sha256
from operator import attrgetter
from typing import Literal

import msgspec

from overlay.store.notes import Notes
from overlay.tasks import Watchers
from protocols.addresses import Span, span_named
from protocols.drain.evidence import Evidence
from protocols.errors import StoreError
from protocols.hosts import names_a_host
from protocols.limits import DAY, MAX_ACCUSATIONS
from trustnode.node.evidence.tidying import tidy_evidence
from trustnode.node.evidence.uploads import Uploads

Category = Literal["convictions", "pauses", "ranges"]  # the last has the pauses of ranges

KEPT_FOR = 90 * DAY  # and for as long as its ban is in force
MOST: dict[Category, int] = {"convictions": MAX_ACCUSATIONS, "pauses": 5000, "ranges": 1000}
SAVE_EVERY = 300.0  # seconds


class Archive:
    """An Archive holds all evidence in memory and in the store. Make it on a thread.

    Each category has its own bound, so that a flood in one pushes nothing out of another.
    """

    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        self.uploads = Uploads(notes, clock)
        self.watchers = Watchers[Evidence]()  # told once of each, before its ban is made
        self._clock = clock
        self._table = notes.table("evidence", Evidence)
        self._kept: dict[Category, dict[str, Evidence]] = {name: {} for name in MOST}
        self._by_span: dict[Span, list[Evidence]] = {}  # a list is replaced, never altered
        self._unsaved: dict[str, Evidence | None] = {}  # None removes it from the store
        for name, evidence in self._table.read().items():
            self._put(name, evidence)

    def record(self, evidence: Evidence) -> None:
        """Keeps the evidence, unless it has it already. On a full disk it is saved later."""
        evidence = tidy_evidence(evidence)
        name = sha256(msgspec.json.encode(evidence)).hexdigest()[:32]
        category = category_of(evidence)
        kept = self._kept[category]
        if name in kept:
            return
        if len(kept) >= MOST[category]:
            now = self._clock()  # a pause that has ended goes first, and else the oldest
            self._drop(min(kept, key=lambda one: (now < (kept[one].until or 0), kept[one].at)))
        self._put(name, evidence)
        self._unsaved[name] = evidence
        self.uploads.lose(evidence)
        self.save()
        self.watchers.notify(evidence)

    def all(self, only: Category | None = None) -> list[Evidence]:
        categories = [only] if only else MOST
        return [evidence for name in categories for evidence in self._kept[name].values()]

    def of(self, subjects: Iterable[str]) -> list[Evidence]:
        """Returns the evidence of exactly these subjects, latest first. Any thread may call it."""
        return self._latest_first(filter(None, map(span_named, subjects)))

    def near(self, subjects: Iterable[str]) -> list[Evidence]:
        """Returns the evidence of all that holds a subject or lies within one, latest first."""
        spans = filter(None, map(span_named, subjects))
        return self._latest_first(one for s in spans for one in self._by_span if s.overlaps(one))

    def forget_old(self, now: float, is_in_force: Callable[[Evidence], bool]) -> None:
        for kept in self._kept.values():
            for name, evidence in list(kept.items()):
                if evidence.at < now - KEPT_FOR and not is_in_force(evidence):
                    self._drop(name)
        self.save()

    def save(self) -> None:
        if self._unsaved:
            with suppress(StoreError):  # a full disk must not stop a watcher
                self._table.update(self._unsaved)
                self._unsaved = {}
        self.uploads.save()

    async def step(self) -> float:
        self.save()
        return SAVE_EVERY

    def _latest_first(self, spans: Iterable[Span]) -> list[Evidence]:
        found = (one for span in dict.fromkeys(spans) for one in self._by_span.get(span, ()))
        return sorted(found, key=attrgetter("at"), reverse=True)

    def _put(self, name: str, evidence: Evidence) -> None:
        self._kept[category_of(evidence)][name] = evidence
        if span := span_named(evidence.subject):
            self._by_span[span] = [*self._by_span.get(span, ()), evidence]

    def _drop(self, name: str) -> None:
        [evidence] = [kept.pop(name) for kept in self._kept.values() if name in kept]
        if not self._unsaved.pop(name, None):
            self._unsaved[name] = None
        span = span_named(evidence.subject)
        if span and (rest := [one for one in self._by_span.pop(span) if one is not evidence]):
            self._by_span[span] = rest


def category_of(evidence: Evidence) -> Category:
    if evidence.outcome == "convicted":
        return "convictions"
    return "pauses" if names_a_host(evidence.subject) else "ranges"
