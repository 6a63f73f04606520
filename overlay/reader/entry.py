"""Holds what a reader remembers of one key."""

import asyncio
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from protocols.limits import CLOCK_AHEAD, MAX_INDEXED
from protocols.records.history_set import HistorySet, most_recent
from protocols.records.keys import NO_STATEMENTS, Held, Key, digest_of
from protocols.records.page import Page
from protocols.records.statement import Record, Statement, tag_of

AHEAD = 2 * CLOCK_AHEAD  # a rater's clock may be ahead of the managers', and ours behind it

_NOTHING = HistorySet()


class Reading(NamedTuple):
    history_set: HistorySet  # never altered, and the same object until the key changes
    complete: bool
    records: Sequence[Record] = ()  # under a rater's keys; the same object too

    @property
    def pages(self) -> list[Page]:
        return [record for record in self.records if isinstance(record, Page)]

    def without(self, raters: frozenset[str], kind: str, name: str) -> "Reading":
        """Leaves out the ratings by these raters. `kind` and `name` are those of its key."""
        if kind == "rater":
            return self._replace(history_set=_NOTHING) if name in raters else self
        return self._replace(history_set=self.history_set.without(raters)) if raters else self


class CacheEntry:
    def __init__(self, key: Key) -> None:
        self.key = key
        self.statements: dict[str, Record] = {}
        self.by_tag: dict[bytes, Record] = {}
        self.covered = {NO_STATEMENTS}  # digests of sets that have nothing new for us
        self.reading = Reading(HistorySet(), False)
        self.held = Held(NO_STATEMENTS, 0.0)  # as of its reading
        self.news_at = -inf  # when a read last found a change
        self.checked = -inf
        self.in_date = -inf, inf  # the times between which its reading holds
        self.read_at = -inf  # by the wall clock; what had expired then may not have now
        self.changed = False
        self.lock = asyncio.Lock()

    def add(self, statement: Record) -> None:
        slot = self.key.slot(statement)
        held = self.statements.get(slot)
        if held is None:
            if self.key.kind == "subject" and len(self.statements) >= self.key.capacity:
                return
        elif held.precedence >= statement.precedence:
            return
        else:
            del self.by_tag[tag_of(held.raw)]
        self.statements[slot] = self.by_tag[tag_of(statement.raw)] = statement
        self.changed = True

    def holds_at(self, now: float) -> bool:
        start, end = self.in_date
        return max(start, self.read_at) <= now < end

    def drop_outdated(self, now: float) -> None:
        """Drops what is out of date. Our clock may be wrong, so the next read asks for it again."""
        if self.holds_at(now) and not self.changed:
            return
        kept = {
            slot: statement
            for slot, statement in self.statements.items()
            if statement.signed_at - AHEAD <= now < statement.expires
        }
        if len(kept) < len(self.statements):
            self._keep(kept)
            self.covered = {NO_STATEMENTS}
            self.changed = True

    def publish(self, now: float, complete: bool) -> None:
        history_set, _, records = self.reading
        self.drop_outdated(now)
        if self.changed:
            if not self.key.holds_pages:
                history_set = self._history_set()
            held = tuple(self.statements.values())
            records = () if self.key.kind == "subject" else held
            newest = max([record.signed_at for record in held], default=-inf)
            self.in_date = newest - AHEAD, min([record.expires for record in held], default=inf)
            self.held = Held(digest_of(sorted(self.by_tag)), float(max(min(newest, now), 0)))
            self.covered.add(self.held.digest)
            self.changed = False
        self.read_at = now
        self.reading = Reading(history_set, complete, records)

    def _history_set(self) -> HistorySet:
        held = {slot: s.history for slot, s in self.statements.items() if isinstance(s, Statement)}
        history_set = (
            most_recent(held, MAX_INDEXED) if self.key.kind == "rater" else HistorySet(held)
        )
        if len(history_set.whole) < len(held):
            self._keep({slot: self.statements[slot] for slot in history_set.whole})
        return history_set

    def _keep(self, statements: dict[str, Record]) -> None:
        self.statements = statements
        self.by_tag = {tag_of(statement.raw): statement for statement in statements.values()}
