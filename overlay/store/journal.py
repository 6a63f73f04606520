"""This node's own ratings: the log, each subject's history, and what is still to be delivered.

For every subject, `history` is `origin` with the logged ratings after `since`. The origin is
empty unless the managers once showed us a past of ours that this store did not have, or the oldest
ratings have been pruned.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from sqlite3 import Connection
from typing import Any, NamedTuple

from overlay.store.database import Database
from overlay.store.keeping import Keep
from overlay.store.notes import Notes
from overlay.store.resuming import Logged, Past, shared_with, unlogged
from protocols.errors import StoreError
from protocols.limits import DAY
from protocols.records.history import EMPTY, History
from protocols.records.ratings import RETRACTION, Rating, Topic
from protocols.records.retraction import retraction_of
from protocols.records.statement import Statement, pack_history, parse, unpack_history
from protocols.records.timeline import with_ratings
from protocols.records.words import Remark

OTHER_DATE = "other_date"  # a kind of note, named by a rating's ID: see `Logged`
SECOND_DATE = "second_date"  # and another: see `Dating`

_WHERE = "WHERE context = ? AND subject = ?"
RATING = "subject, context, score, at, rate, place, cause, lasting"
_LOG = f"INSERT INTO ratings ({RATING}, recorded) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
_KEEP_ALWAYS = f"UPDATE own SET keep = {Keep.ALWAYS} {_WHERE}"
_SET_REMARK = f"UPDATE own SET cause = ?, lasting = ? {_WHERE}"


class Due(IntEnum):
    """What is still to be done with a subject's history."""

    PRIVATE = -1  # it stays here, until any rating of the subject is published
    NOTHING = 0
    INDEX = 1
    REPORT = 2


class Own(NamedTuple):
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


class Import(NamedTuple):
    fingerprint: bytes
    rating: Rating
    recorded: float
    private: bool = False
    twins: int | None = None  # in an export, which may be our own: the equal rows before it


def rating_from(row: Sequence[Any]) -> Rating:
    """The columns of RATING."""
    return Rating._make([*row[:-1], bool(row[-1])])


class Journal:
    def __init__(self, database: Database, notes: Notes, home: str = "") -> None:
        """`home` differs between a store and any copy of it."""
        self.watchers: list[Callable[[Topic, History], None]] = []
        self.sync = database.sync
        self._database = database
        self._matched = Counter[object]()  # imported rows that were found in a recovered past
        was_home, self._copied_until = notes.read("store").get("home", (None, 0))
        if was_home != home:
            self._copied_until = 0 if was_home is None else self.last_id()
            with suppress(StoreError):  # a node starts on a full disk too
                notes.write("store", "home", [home, self._copied_until])

    def get(self, topic: Topic) -> Own:
        query = f"SELECT history, acknowledged, due, cause, lasting FROM own {_WHERE}"
        rows = self._database.rows(query, *topic)
        if not rows:
            return Own()
        history, acknowledged, due, cause, lasting = rows[0]
        statement = acknowledged and parse(acknowledged)
        return Own(unpack_history(history), statement, Due(due), Remark(cause, bool(lasting)))

    def record(
        self, rating: Rating, now: float, private: bool = False, keep: Keep = Keep.ALWAYS
    ) -> History:
        with self._database.transaction() as sql:
            history = self._record(sql, rating, now, private, keep)
        self._tell((rating.context, rating.subject), history)
        return history

    def record_once(self, rows: Iterable[Import], dry_run: bool = False) -> int:
        """Record the ratings whose fingerprint is new, and count them."""
        fresh = []
        matched = self._matched.copy() if dry_run else self._matched
        with self._database.transaction() as sql:
            sql.execute("SAVEPOINT before")
            for mark, rating, recorded, private, twins in rows:
                sql.execute(_KEEP_ALWAYS, (rating.context, rating.subject))
                if twins is not None and self._times_logged(rating) > twins:
                    continue
                new = sql.execute("INSERT OR IGNORE INTO imported VALUES (?)", (mark,)).rowcount
                if new and not self._was_recovered(rating, matched):
                    fresh.append((rating, self._record(sql, rating, recorded, private)))
            if dry_run:
                sql.execute("ROLLBACK TO before")
        for rating, history in () if dry_run else fresh:
            self._tell((rating.context, rating.subject), history)
        return len(fresh)

    def disclose(self, topic: Topic) -> None:
        """Its private ratings are due after all."""
        history = self.get(topic).history
        with self._database.transaction() as sql:
            self._set_history(sql, topic, history, private=False)
        self._tell(topic, history)

    def retract_in_public(self, topic: Topic) -> None:
        """Our own log keeps the ratings standing, so that they can move to another key."""
        own = self.get(topic)
        if own.due != Due.PRIVATE and (rating := retraction_of(topic, own.history)):
            query = f"SELECT {RATING} FROM ratings {_WHERE} AND NOT retracted"
            logged = [rating_from(row) for row in self._database.rows(query, *topic)]
            with self._database.transaction() as sql:
                recovered = unlogged(topic, own.history, own.remark, logged)
                sql.executemany(_LOG, [(*one, 0.0) for one in recovered])
            history = with_ratings(own.history, [rating])
            self.rebase(topic, history, history, self.last_id(), own.acknowledged)

    def set_remark(self, topic: Topic, remark: Remark) -> None:
        with self._database.transaction() as sql:
            sql.execute(_SET_REMARK, (*remark, *topic))
            if remark.lasting:
                sql.execute(_KEEP_ALWAYS, topic)
        self._tell(topic, self.get(topic).history)

    def acknowledge(self, statement: Statement) -> None:
        """The report stays due if ratings were added meanwhile."""
        values = statement.raw, statement.signed_at, pack_history(statement.history)
        with self._database.transaction() as sql:
            sql.execute(
                "UPDATE own SET acknowledged = ?, signed_at = ?, "
                f"due = CASE history WHEN ? THEN {Due.INDEX} ELSE due END {_WHERE}",
                (*values, statement.context, statement.subject),
            )

    def indexed(self, statements: Iterable[Statement]) -> None:
        with self._database.transaction() as sql:
            sql.executemany(
                f"UPDATE own SET due = 0 {_WHERE} AND due = {Due.INDEX} AND acknowledged = ?",
                [(s.context, s.subject, s.raw) for s in statements],
            )

    def due(self, what: Due) -> Iterator[list[Topic]]:
        """In order. Each page is read when it is asked for."""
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
        return int(self._database.rows(query, Due.REPORT)[0][0])

    def renew(self, signed_before: float) -> None:
        with self._database.transaction() as sql:
            query = f"UPDATE own SET due = ? WHERE keep > {Keep.BRIEFLY} AND signed_at < ?"
            sql.execute(query, (Due.REPORT, signed_before))

    def past(self, topic: Topic) -> Past:
        rows = self._database.rows(f"SELECT origin, since, acknowledged FROM own {_WHERE}", *topic)
        origin, since, acknowledged = rows[0] if rows else (b"", 0, None)
        rows = self._database.rows(
            "SELECT id, recorded, "
            "(SELECT value FROM notes WHERE kind IN (?, ?) AND name = CAST(id AS TEXT)), "
            f"{RATING} FROM ratings {_WHERE} AND id > ? ORDER BY id",
            *(OTHER_DATE, SECOND_DATE, *topic, since),
        )
        log = [
            Logged(number, recorded, rating_from(rating), other_date and float(other_date))
            for number, recorded, other_date, *rating in rows
        ]
        delivered = parse(acknowledged).history if acknowledged else EMPTY
        return Past(unpack_history(origin), since, log, delivered)

    def resume_from(self, held: Statement) -> None:
        """Continue from a statement of ours, with the logged ratings that it does not include."""
        topic = held.context, held.subject
        past = self.past(topic)
        shared = shared_with(held, past, self._copied_until)
        history = with_ratings(held.history, [entry.rating for entry in past.log[shared:]])
        since = past.log[shared - 1].id if shared else past.since
        self.rebase(topic, history, held.history, since, held)
        if self.get(topic).due == Due.PRIVATE:
            self.disclose(topic)
        if held.history.withdrawn_good > past.base.withdrawn_good:  # retracted by the other copy
            with self._database.transaction() as sql:
                sql.execute(
                    f"UPDATE ratings SET retracted = 1 {_WHERE} AND id <= ?", (*topic, since)
                )
            self.set_remark(topic, Remark())

    def append_only(self, topic: Topic) -> int:
        """Put the undelivered ratings at the end, for managers that take none in the past.

        One that this would make over a day younger is set aside. Returns how many are.
        """
        past = self.past(topic)
        pending = past.pending
        old = {entry.id for entry in pending if entry.rating.at <= past.base.last - DAY}
        history = past.base.extend_all(entry.rating for entry in pending if entry.id not in old)
        with self._database.transaction() as sql:
            sql.executemany("REPLACE INTO notes VALUES ('aside', ?, 'true')", [(n,) for n in old])
        since = past.log[-1].id if past.log else past.since
        self.rebase(topic, history, history, since, self.get(topic).acknowledged)
        return len(old)

    def take_up_aside(self, most: int = 256) -> int:
        """Log again some of the ratings that were set aside, and count them."""
        rows = self._database.rows(
            f"SELECT id, recorded, {RATING} FROM notes JOIN ratings ON id = 0 + name "
            "WHERE kind = 'aside' LIMIT ?",
            most,
        )
        for number, recorded, *fields in rows:
            rating = rating_from(fields)
            with self._database.transaction() as sql:
                history = self._record(sql, rating, recorded, keep=Keep.BRIEFLY)  # as it was
                sql.execute("DELETE FROM ratings WHERE id = ?", (number,))
                sql.execute("DELETE FROM notes WHERE kind = 'aside' AND name = ?", (str(number),))
            self._tell((rating.context, rating.subject), history)
        return len(rows)

    def rebase(
        self, topic: Topic, history: History, origin: History, since: int, known: Statement | None
    ) -> None:
        """`known` becomes the acknowledged statement."""
        with self.changing(topic, history) as sql:
            sql.execute(
                "UPDATE own SET origin = ?, since = ?, acknowledged = ?, "
                f"signed_at = coalesce(?, signed_at) {_WHERE}",
                (
                    pack_history(origin),
                    since,
                    known and known.raw,
                    known and known.signed_at,
                    *topic,
                ),
            )

    @contextmanager
    def changing(self, topic: Topic, history: History) -> Iterator[Connection]:
        """A transaction that also gives the topic this history, which is then due."""
        private = self.get(topic).due == Due.PRIVATE
        with self._database.transaction() as sql:
            self._set_history(sql, topic, history, private)
            yield sql
        self._tell(topic, history)

    def last_id(self) -> int:
        return int(self._database.rows("SELECT coalesce(max(id), 0) FROM ratings")[0][0])

    def contexts(self) -> list[str]:
        """One step through the index for each, however many subjects it has."""
        query = "SELECT min(context) FROM own WHERE context > ?"
        found = [""]
        while context := self._database.rows(query, found[-1])[0][0]:
            found.append(context)
        return found[1:]

    def has_more_than(self, subjects: int, context: str) -> bool:
        query = "SELECT 1 FROM own WHERE context = ? LIMIT 1 OFFSET ?"
        return bool(self._database.rows(query, context, subjects))

    def _record(
        self,
        sql: Connection,
        rating: Rating,
        recorded: float,
        private: bool = False,
        keep: Keep = Keep.ALWAYS,
    ) -> History:
        topic = rating.context, rating.subject
        row = sql.execute(
            f"SELECT history, cause, lasting, due FROM own {_WHERE}", topic
        ).fetchone()
        packed, cause, lasting, due = row or (b"", None, False, Due.PRIVATE)
        history = with_ratings(unpack_history(packed), [rating])
        sql.execute(_LOG, (*rating, recorded))
        if rating.cause == RETRACTION:
            sql.execute(f"UPDATE ratings SET retracted = 1 {_WHERE}", topic)
        self._set_history(sql, topic, history, private and due == Due.PRIVATE, keep)
        if rating.cause or rating.lasting:
            sql.execute(_SET_REMARK, (*Remark(cause, lasting).after(rating), *topic))
        return history

    def _set_history(
        self,
        sql: Connection,
        topic: Topic,
        history: History,
        private: bool,
        keep: Keep | None = None,
    ) -> None:
        """With no `keep` a subject has what it had. A new one may have been a user's."""
        due = Due.PRIVATE if private else Due.REPORT
        sql.execute(
            "INSERT INTO own (context, subject, history, last, due, keep) "
            f"VALUES (?1, ?2, ?3, ?4, ?5, coalesce(?6, {Keep.ALWAYS})) "
            "ON CONFLICT (context, subject) DO UPDATE "
            "SET history = ?3, last = ?4, due = ?5, keep = max(keep, coalesce(?6, keep))",
            (*topic, pack_history(history), history.last, due, keep),
        )

    def _times_logged(self, rating: Rating) -> int:
        """An export has its dates to the microsecond."""
        query = f"SELECT count(*) FROM ratings {_WHERE} AND score = ? AND at BETWEEN ? AND ?"
        values = rating.context, rating.subject, rating.score, rating.at - 1e-6, rating.at + 1e-6
        return int(self._database.rows(f"{query} AND NOT retracted", *values)[0][0])

    def _was_recovered(self, rating: Rating, matched: Counter[object]) -> bool:
        """Whether a past that came back from the managers has this imported row.

        A frame keeps only its first and last date. Rows come in order, so those within it count as
        its own once one has matched its first.
        """
        topic = rating.context, rating.subject
        rows = self._database.rows(
            f"SELECT origin, since FROM own {_WHERE} AND origin != x''", *topic
        )
        if not rows:
            return False
        origin = unpack_history(rows[0][0])
        query = f"SELECT count(*) FROM ratings {_WHERE} AND id <= ?"
        if origin.ratings <= self._database.rows(query, *topic, rows[0][1])[0][0]:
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
        for watcher in self.watchers:
            watcher(topic, history)
