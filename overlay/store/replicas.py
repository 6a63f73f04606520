"""Keeps statements for others, and decides which get in."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from heapq import nlargest
from math import inf
from sqlite3 import Connection
from typing import NamedTuple

from cachetools import LRUCache

from overlay import limits
from overlay.store.database import Database
from overlay.store.notes import Notes
from protocols.limits import CLOCK_AHEAD, MAX_TIME, STATEMENT_LIFETIME
from protocols.reasons import Reason
from protocols.records.keys import Key, digest_of
from protocols.records.statement import Record, Statement, parse_record, tag_of
from protocols.records.validation import fills_in, follows
from protocols.wire.shares import MOST_SHARED, Brief

_INTO_HELD = "INTO held VALUES (?, ?, ?, ?, ?, ?)"


class Listing(NamedTuple):
    tags: list[bytes]  # sorted
    slots: dict[bytes, str]
    digest: bytes
    listed: float  # it holds from then, and not if the clock goes back
    expires: float  # when the first of them does
    newest: list[Brief]  # those signed last, which may travel with a lookup

    def between(self, low: bytes, high: bytes) -> list[bytes]:
        return self.tags[bisect_left(self.tags, low) : bisect_right(self.tags, high)]


class Candidate(NamedTuple):
    key: Key
    statement: Record
    known: int | None = None  # from the rater itself: its last sequence that managers confirmed
    settles_forks: bool = False  # from a fellow manager: precedence alone decides


class StoreResult(NamedTuple):
    reason: Reason | None = None  # None if we now hold that history
    held: bytes = b""  # with STALE and CONFLICT
    changed: bool = False


class ReplicaStore:
    """A ReplicaStore holds a manager's records. Only those of `me` do not count in the quota."""

    def __init__(self, database: Database, notes: Notes, quota: int, me: str = "") -> None:
        self._database = database
        self.sync = database.sync
        self._quota = quota
        self._me = me
        self._listings = LRUCache[bytes, Listing](limits.MAX_CACHED_TAGS, _size_of)
        self.rows_listed = 0
        self.statements = int(database.row("SELECT total(statements) FROM keys")[0])
        self._usage = notes.single("used", int, 0, kind="quota")
        self.used = min(self._usage.get(), database.size())  # bytes

    def listing(self, key: bytes, now: float) -> Listing:
        listing = self._listings.get(key)
        if listing and listing.listed <= now < listing.expires:
            return listing
        rows = self._database.rows(
            "SELECT signed_at, slot, length(statement), tag FROM held "
            "WHERE key = ? AND signed_at > ?",
            key,
            now - STATEMENT_LIFETIME,
        )
        self.rows_listed += len(rows)
        slots = {tag: slot for _, slot, _, tag in rows}
        tags = sorted(slots)
        expires = min([row[0] for row in rows], default=inf) + STATEMENT_LIFETIME
        newest = [row[:3] for row in nlargest(MOST_SHARED, rows)]
        listing = Listing(tags, slots, digest_of(tags), now, expires, newest)
        self._listings[key] = listing
        return listing

    def get(self, key: bytes, slot: str) -> bytes | None:
        row = self._database.row("SELECT statement FROM held WHERE key = ? AND slot = ?", key, slot)
        return row[0] if row else None

    def get_each(self, key: bytes, slots: Sequence[str]) -> list[bytes]:
        query = "SELECT slot, statement FROM held WHERE key = ? AND slot IN "
        found = dict(self._database.rows(f"{query}({','.join('?' * len(slots))})", key, *slots))
        return [found[slot] for slot in slots]

    def key(self, key: bytes) -> Key | None:
        rows = self._database.rows("SELECT kind, name, context, key FROM keys WHERE key = ?", key)
        return Key(*rows[0]) if rows else None

    def key_pages(self) -> Iterator[list[Key]]:
        """Yields all keys in the order of their IDs. Each page is read when it is asked for."""
        query = "SELECT kind, name, context, key FROM keys WHERE key > ? ORDER BY key LIMIT 128"
        after = b""
        while page := [Key(*row) for row in self._database.rows(query, after)]:
            yield page
            after = page[-1].id

    def admit(self, candidates: Sequence[Candidate], now: float) -> list[StoreResult]:
        """Judges verified records, and commits those that get in, all in one transaction."""
        with self._database.transaction() as sql:
            size = self._database.size()
            before = {key: self._count(key) for key in {candidate.key for candidate in candidates}}
            counts = before.copy()
            outcomes = [self._admit(candidate, now, counts) for candidate in candidates]
            grown = [(key.id, *key[:3], n) for key, n in counts.items() if n > before[key]]
            sql.executemany("REPLACE INTO keys VALUES (?, ?, ?, ?, ?)", sorted(grown))
            others = sum(candidate.statement.rater != self._me for candidate in candidates)
            used = self._charge((self._database.size() - size) * others // len(candidates))
        self.used = used
        self.statements += sum(counts.values()) - sum(before.values())
        return outcomes

    def expire(self, keys: Sequence[Key], now: float) -> None:
        with self._database.transaction() as sql:
            size = self._database.size()
            for key in keys:
                query = "DELETE FROM held WHERE key = ? AND signed_at <= ?"
                if gone := sql.execute(query, (key.id, now - STATEMENT_LIFETIME)).rowcount:
                    query = "UPDATE keys SET statements = statements - ? WHERE key = ?"
                    sql.execute(query, (gone, key.id))
                    self.statements -= gone
                    self._listings.pop(key.id, None)
                    sql.execute("DELETE FROM keys WHERE key = ? AND statements = 0", (key.id,))
            used = self._charge(self._database.size() - size)
        self.used = used

    def _charge(self, growth: int) -> int:
        """Returns the bytes that are used once the open transaction commits."""
        used = max(self.used + growth, 0) if self.statements or growth > 0 else 0
        if used != self.used:
            self._usage.put(used)
        return used

    def _count(self, key: Key) -> int:
        row = self._database.row("SELECT statements FROM keys WHERE key = ?", key.id)
        return row[0] if row else 0

    def _admit(self, candidate: Candidate, now: float, counts: dict[Key, int]) -> StoreResult:
        sql = self._database.sql
        key, statement, *_ = candidate
        slot = key.slot(statement)
        last = statement.history.last if isinstance(statement, Statement) else 0.0
        ages_from = MAX_TIME if statement.expires == inf else statement.signed_at
        row = key.id, slot, tag_of(statement.raw), ages_from, last, statement.raw
        is_paid = self.used < self._quota or statement.rater == self._me
        fits = is_paid and counts[key] < key.capacity
        if fits and sql.execute(f"INSERT OR IGNORE {_INTO_HELD}", row).rowcount:
            counts[key] += 1  # most are new
        else:
            if (held := self.get(key.id, slot)) is not None:
                if outcome := _against(parse_record(held), candidate, now):
                    return outcome
            elif reason := _make_room(sql, key, (last, slot)) if is_paid else Reason.QUOTA:
                return StoreResult(reason)
            sql.execute(f"REPLACE {_INTO_HELD}", row)
        self._listings.pop(key.id, None)
        return StoreResult(changed=True)


def _make_room(sql: Connection, key: Key, recency: tuple[float, str]) -> Reason | None:
    """A full subject keeps its established raters; a full index keeps the latest subjects."""
    if key.kind == "subject":
        return Reason.TOO_MANY_RATERS
    query = "SELECT last, slot FROM held WHERE key = ? ORDER BY last, slot LIMIT 1"
    oldest = sql.execute(query, (key.id,)).fetchone()
    if recency < oldest:
        return Reason.INDEX_FULL
    sql.execute("DELETE FROM held WHERE key = ? AND slot = ?", (key.id, oldest[1]))
    return None


def _size_of(listing: Listing) -> int:
    return len(listing.tags) + 3  # even an empty one takes some memory


def _against(held: Record, candidate: Candidate, now: float) -> StoreResult | None:
    """Returns the outcome if the held record stays, or None if the candidate replaces it."""
    new = candidate.statement
    if held.expires <= now:
        return None
    if not (isinstance(held, Statement) and isinstance(new, Statement)):  # the later page wins
        if new.precedence > held.precedence:
            return None
        return StoreResult() if new.raw == held.raw else StoreResult(Reason.STALE)
    gap = new.history.ratings - held.history.ratings
    if held.signed_at > now + CLOCK_AHEAD and (candidate.known is not None or gap >= 0):
        return None  # taken in while our own clock was wrong
    newer = new.precedence > held.precedence
    if new.history == held.history:
        return None if newer else StoreResult()
    if not newer:
        return StoreResult(Reason.STALE, held.raw)
    if candidate.settles_forks:
        return None
    # Past one rating at the end the checks are not exact, so a rater is first shown what it may
    # have forgotten.
    seen = candidate.known is None or candidate.known >= held.history.ratings
    if (seen or gap == 1) and follows(held.history, new.history):
        return None
    if seen and fills_in(held.history, new.history):
        return None
    return StoreResult(Reason.CONFLICT, held.raw)
