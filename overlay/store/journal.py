"""This node's own ratings: the log, each subject's history, and what is still to be delivered.

For every subject, `history` is `origin` with the logged ratings after `since`. The origin is
empty unless the managers once showed us a past of ours that this store did not have, or the oldest
ratings have been pruned.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

from overlay.store.database import Database
from overlay.store.reconciliation import Logged, Past, count_shared, unlogged
from overlay.store.retention import Retention
from overlay.tasks import Watchers
from protocols.records.history import EMPTY, History
from protocols.records.opinions import Remark
from protocols.records.ratings import RETRACTION, Rating, Topic
from protocols.records.retraction import retraction_of
from protocols.records.statement import Statement, pack_history, parse, unpack_history
from protocols.records.timeline import with_ratings

RATING = "subject, context, score, at, rate, place, cause, lasting"  # the columns of a Rating
OF_TOPIC = "WHERE context = ? AND subject = ?"

_LOG = f"INSERT INTO ratings ({RATING}, recorded) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
_KEEP_ALWAYS = f"UPDATE own SET keep = {Retention.ALWAYS} {OF_TOPIC}"


class Due(IntEnum):
    """Due says what is still to be done with a subject's history."""

    PRIVATE = -1  # it stays here, until any rating of the subject is published
    NOTHING = 0
    INDEX = 1
    REPORT = 2


class Own(NamedTuple):
    """An Own is what the journal holds on one subject in one context."""

    history: History = EMPTY
    acknowledged: Statement | None = None  # the latest that a majority of the managers committed
    due: Due = Due.NOTHING
    remark: Remark = Remark()

    @property
    def confirmed(self) -> int:
        return self.acknowledged.history.ratings if self.acknowledged else 0

    @property
    def signed_at(self) -> float:
        return self.acknowledged.signed_at if self.acknowledged else 0.0


class ImportedRating(NamedTuple):
    fingerprint: bytes
    rating: Rating
    recorded: float
    private: bool = False
    twins: int | None = None  # in an export, which may be our own: the equal rows before it


def rating_from(row: Sequence[Any]) -> Rating:
    """Makes a Rating of the columns RATING."""
    return Rating._make([*row[:-1], bool(row[-1])])


class Journal:
    def __init__(self, database: Database, copied_until: int = 0) -> None:
        """The ratings with IDs up to `copied_until` came here in a copy of another store."""
        self.watchers = Watchers[Topic, History]()  # told after each commit
        self.sync = database.sync
        self._database = database
        self._copied_until = copied_until
        self._matched = Counter[object]()  # imported rows that were found in a recovered past

    def get(self, topic: Topic) -> Own:
        query = f"SELECT history, acknowledged, due, cause, lasting FROM own {OF_TOPIC}"
        if not (row := self._database.row(query, *topic)):
            return Own()
        history, acknowledged, due, cause, lasting = row
        statement = acknowledged and parse(acknowledged)
        return Own(unpack_history(history), statement, Due(due), Remark(cause, bool(lasting)))

    def record(
        self, rating: Rating, now: float, private: bool = False, keep: Retention = Retention.ALWAYS
    ) -> History:
        """Logs a rating, and returns its subject's new history."""
        topic = rating.topic
        query = f"SELECT history, cause, lasting, due FROM own {OF_TOPIC}"
        row = self._database.row(query, *topic)
        packed, cause, lasting, due = row or (b"", None, False, Due.PRIVATE)
        history = with_ratings(unpack_history(packed), [rating])
        with self._database.transaction() as sql:
            sql.execute(_LOG, (*rating, now))
            if rating.cause == RETRACTION:
                sql.execute(f"UPDATE ratings SET retracted = 1 {OF_TOPIC}", topic)
            self._set_history(topic, history, private and due == Due.PRIVATE, keep)
            if rating.cause or rating.lasting:
                self._update(topic, **Remark(cause, lasting).after(rating)._asdict())
        return history

    def record_once(self, rows: Iterable[ImportedRating], dry_run: bool = False) -> int:
        """Records the ratings whose fingerprint is new, all or none, and counts them."""
        fresh = 0
        matched = self._matched.copy() if dry_run else self._matched
        with self._database.transaction() as sql:
            sql.execute("SAVEPOINT before")
            for mark, rating, recorded, private, twins in rows:
                sql.execute(_KEEP_ALWAYS, rating.topic)
                if twins is not None and self._times_logged(rating) > twins:
                    continue
                new = sql.execute("INSERT OR IGNORE INTO imported VALUES (?)", (mark,)).rowcount
                if new and not self._was_recovered(rating, matched):
                    self.record(rating, recorded, private)
                    fresh += 1
            if dry_run:
                sql.execute("ROLLBACK TO before")
                self._database.after_commit.clear()
        return fresh

    def retract_in_public(self, topic: Topic) -> None:
        """Retracts the history, but leaves the log standing, so that it can move to another key."""
        own = self.get(topic)
        if own.due != Due.PRIVATE and (rating := retraction_of(topic, own.history)):
            self.log_recovered(topic)
            history = with_ratings(own.history, [rating])
            self.rewrite(topic, Past(history, self._database.last_rating(), [], own.acknowledged))

    def log_recovered(self, topic: Topic) -> None:
        """Logs the ratings that only the origin has. The past must be rewritten next."""
        own = self.get(topic)
        query = f"SELECT {RATING} FROM ratings {OF_TOPIC} AND NOT retracted"
        logged = [rating_from(row) for row in self._database.rows(query, *topic)]
        recovered = unlogged(topic, own.history, own.remark, logged)
        self._database.write_each(_LOG, [(*rating, 0.0) for rating in recovered])

    def set_remark(self, topic: Topic, remark: Remark) -> None:
        with self._database.transaction():
            self._update(topic, cause=remark.cause, lasting=remark.lasting)
            if remark.lasting:
                self._database.write(_KEEP_ALWAYS, *topic)
            self._tell(topic, self.get(topic).history)

    def acknowledge(self, statement: Statement) -> None:
        """Notes that the managers have it. The report stays due if ratings were added meanwhile."""
        self._database.write(
            "UPDATE own SET acknowledged = ?, signed_at = ?, "
            f"due = CASE history WHEN ? THEN {Due.INDEX} ELSE due END {OF_TOPIC}",
            *(statement.raw, statement.signed_at, pack_history(statement.history)),
            *statement.topic,
        )

    def mark_indexed(self, statements: Iterable[Statement]) -> None:
        self._database.write_each(
            f"UPDATE own SET due = 0 {OF_TOPIC} AND due = {Due.INDEX} AND acknowledged = ?",
            [(*statement.topic, statement.raw) for statement in statements],
        )

    def due(self, what: Due) -> Iterator[list[Topic]]:
        """Yields pages of topics, in order. Each page is read when it is asked for."""
        query = (
            "SELECT context, subject FROM own INDEXED BY own_due WHERE due > 0 AND due = ? "
            "AND (context, subject) > (?, ?) ORDER BY context, subject LIMIT 256"
        )
        after = "", ""
        while page := self._database.rows(query, what, *after):
            yield page
            after = page[-1]

    def undelivered(self) -> int:
        query = "SELECT count(*) FROM own WHERE due > 0 AND due = ?"
        return int(self._database.row(query, Due.REPORT)[0])

    def renew(self, signed_before: float) -> None:
        query = f"UPDATE own SET due = ? WHERE keep > {Retention.BRIEFLY} AND signed_at < ?"
        self._database.write(query, Due.REPORT, signed_before)

    def past(self, topic: Topic) -> Past:
        query = f"SELECT origin, since, acknowledged FROM own {OF_TOPIC}"
        origin, since, acknowledged = self._database.row(query, *topic) or (b"", 0, None)
        rows = self._database.rows(
            f"SELECT id, recorded, coalesce(other_date, second_date), {RATING} "
            f"FROM ratings {OF_TOPIC} AND id > ? ORDER BY id",
            *(*topic, since),
        )
        log = [Logged(n, recorded, rating_from(row), other) for n, recorded, other, *row in rows]
        return Past(unpack_history(origin), since, log, acknowledged and parse(acknowledged))

    def resume_from(self, held: Statement) -> None:
        """Continues from a statement of ours, with the logged ratings that it does not include."""
        past = self.past(held.topic)
        shared = count_shared(held, past, self._copied_until)
        since = past.log[shared - 1].id if shared else past.since
        with self._database.transaction():
            self._update(held.topic, due=Due.REPORT)  # the subject is public, so nothing is private
            if held.history.withdrawn_good > past.base.withdrawn_good:  # by the other copy
                query = f"UPDATE ratings SET retracted = 1 {OF_TOPIC} AND id <= ?"
                self._database.write(query, *held.topic, since)
                self._update(held.topic, cause=None, lasting=False)
            self.rewrite(held.topic, Past(held.history, since, past.log[shared:], held))

    def rewrite(self, topic: Topic, past: Past) -> None:
        """Gives a subject this past, and the history that follows from it, which is then due."""
        origin, since, _, known = past
        history = with_ratings(past.base, [entry.rating for entry in past.pending])
        with self._database.transaction():
            self._set_history(topic, history, private=self.get(topic).due == Due.PRIVATE)
            self._update(topic, origin=pack_history(origin), since=since, acknowledged=None)
            if known:
                self._update(topic, acknowledged=known.raw, signed_at=known.signed_at)

    def contexts(self) -> list[str]:
        """Returns the contexts, with one step through the index for each of them."""
        query = "SELECT min(context) FROM own WHERE context > ?"
        found = [""]
        while context := self._database.row(query, found[-1])[0]:
            found.append(context)
        return found[1:]

    def is_rated(self, subject: str) -> bool:
        return any(self.get((context, subject)).history.ratings for context in self.contexts())

    def _set_history(
        self, topic: Topic, history: History, private: bool, keep: Retention | None = None
    ) -> None:
        """With no `keep`, a subject's retention is unchanged, and a new subject is always kept."""
        self._database.write(
            "INSERT INTO own (context, subject, history, last, due, keep) "
            f"VALUES (?1, ?2, ?3, ?4, ?5, coalesce(?6, {Retention.ALWAYS})) "
            "ON CONFLICT (context, subject) DO UPDATE "
            "SET history = ?3, last = ?4, due = ?5, keep = max(keep, coalesce(?6, keep))",
            *(*topic, pack_history(history), history.last),
            *(Due.PRIVATE if private else Due.REPORT, keep),
        )
        self._tell(topic, history)

    def _update(self, topic: Topic, **columns: object) -> None:
        changes = ", ".join(f"{name} = ?" for name in columns)
        self._database.write(f"UPDATE own SET {changes} {OF_TOPIC}", *columns.values(), *topic)

    def _times_logged(self, rating: Rating) -> int:
        """Counts the equal ratings that stand. An export has its dates to the microsecond."""
        query = f"SELECT count(*) FROM ratings {OF_TOPIC} AND score = ? AND at BETWEEN ? AND ?"
        values = *rating.topic, rating.score, rating.at - 1e-6, rating.at + 1e-6
        return int(self._database.row(f"{query} AND NOT retracted", *values)[0])

    def _was_recovered(self, rating: Rating, matched: Counter[object]) -> bool:
        """Returns whether a past that came back from the managers has this imported row.

        A frame keeps only its first and last date. Rows come in order, so those within it count as
        its own once one has matched its first.
        """
        topic = rating.topic
        query = f"SELECT origin, since FROM own {OF_TOPIC} AND origin != x''"
        if not (row := self._database.row(query, *topic)):
            return False
        origin, since = unpack_history(row[0]), row[1]
        query = f"SELECT count(*) FROM ratings {OF_TOPIC} AND id <= ?"
        if origin.ratings <= self._database.row(query, *topic, since)[0]:
            return False  # all of it is in our log
        for index, frame in enumerate(origin.frames):
            alike = frame.good if rating.good else frame.ratings - frame.good
            begun = matched[topic, index, True] or matched[topic, index, False]
            fits = rating.at == frame.start or (begun and frame.start < rating.at <= frame.end)
            if fits and matched[topic, index, rating.good] < alike:
                matched[topic, index, rating.good] += 1
                return True
        return False

    def _tell(self, topic: Topic, history: History) -> None:
        self._database.after_commit.append(partial(self.watchers.notify, topic, history))
