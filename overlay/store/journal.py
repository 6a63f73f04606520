"""This node's own ratings: the log, each subject's history, and what is still to be delivered.

For every subject, `history` is `origin` with the logged ratings after `since`. The origin is
empty unless the managers once showed us a past of ours that this store did not have.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from sqlite3 import Connection
from typing import NamedTuple

from overlay.store.database import MAY_BE_ADDRESS, Database
from overlay.store.notes import Notes
from overlay.store.resuming import Logged, Past, shared_with
from protocols.errors import StoreError
from protocols.limits import DAY, MAX_DEALINGS, MAX_OWN
from protocols.records.history import EMPTY, History
from protocols.records.ratings import Rating
from protocols.records.statement import Statement, pack_history, parse, unpack_history
from protocols.records.timeline import with_ratings

OTHER_DATE = "other_date"  # a kind of note, named by a rating's ID: see `Logged`
SECOND_DATE = "second_date"  # and another: see `Dating`

Topic = tuple[str, str]  # context, subject

_WHERE = "WHERE context = ? AND subject = ?"
_RATING = "subject, context, score, at, rate, place"


class Due(IntEnum):
    """What is still to be done with a subject's history."""

    NOTHING = 0
    INDEX = 1
    REPORT = 2


class Own(NamedTuple):
    history: History = EMPTY
    acknowledged: Statement | None = None  # the latest that a majority of the managers committed
    due: Due = Due.NOTHING

    @property
    def confirmed(self) -> int:
        return self.acknowledged.history.ratings if self.acknowledged else 0

    @property
    def signed_at(self) -> float:
        return self.acknowledged.signed_at if self.acknowledged else 0.0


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
        rows = self._database.rows(f"SELECT history, acknowledged, due FROM own {_WHERE}", *topic)
        if not rows:
            return Own()
        history, acknowledged, due = rows[0]
        return Own(unpack_history(history), acknowledged and parse(acknowledged), Due(due))

    def record(self, rating: Rating, now: float) -> History:
        with self._database.transaction() as sql:
            history = self._record(sql, rating, now)
        self._tell((rating.context, rating.subject), history)
        return history

    def record_once(
        self, rows: Iterable[tuple[bytes, Rating, float]], dry_run: bool = False
    ) -> int:
        """Record the ratings whose fingerprint is new, each with its `recorded`. Counts them."""
        fresh = []
        matched = self._matched.copy() if dry_run else self._matched
        with self._database.transaction() as sql:
            sql.execute("SAVEPOINT before")
            for mark, rating, recorded in rows:
                new = sql.execute("INSERT OR IGNORE INTO imported VALUES (?)", (mark,)).rowcount
                if new and not self._was_recovered(rating, matched):
                    fresh.append((rating, self._record(sql, rating, recorded)))
            if dry_run:
                sql.execute("ROLLBACK TO before")
        for rating, history in () if dry_run else fresh:
            self._tell((rating.context, rating.subject), history)
        return len(fresh)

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
            sql.execute("UPDATE own SET due = ? WHERE signed_at < ?", (Due.REPORT, signed_before))

    def past(self, topic: Topic) -> Past:
        rows = self._database.rows(f"SELECT origin, since, acknowledged FROM own {_WHERE}", *topic)
        origin, since, acknowledged = rows[0] if rows else (b"", 0, None)
        rows = self._database.rows(
            "SELECT id, recorded, "
            "(SELECT value FROM notes WHERE kind IN (?, ?) AND name = CAST(id AS TEXT)), "
            f"{_RATING} FROM ratings {_WHERE} AND id > ? ORDER BY id",
            *(OTHER_DATE, SECOND_DATE, *topic, since),
        )
        log = [
            Logged(number, recorded, Rating(*rating), other_date and float(other_date))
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
            f"SELECT id, recorded, {_RATING} FROM notes JOIN ratings ON id = 0 + name "
            "WHERE kind = 'aside' LIMIT ?",
            most,
        )
        for number, recorded, *fields in rows:
            rating = Rating(*fields)
            with self._database.transaction() as sql:
                history = self._record(sql, rating, recorded)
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
        with self._database.transaction() as sql:
            self._set_history(sql, topic, history)
            yield sql
        self._tell(topic, history)

    def last_id(self) -> int:
        return int(self._database.rows("SELECT coalesce(max(id), 0) FROM ratings")[0][0])

    def contexts(self) -> list[str]:
        return [row[0] for row in self._database.rows("SELECT DISTINCT context FROM own")]

    def has_more_than(self, subjects: int, context: str) -> bool:
        query = "SELECT 1 FROM own WHERE context = ? LIMIT 1 OFFSET ?"
        return bool(self._database.rows(query, context, subjects))

    def histories(self, context: str) -> dict[str, History]:
        """Of the MAX_OWN subjects rated last. For any thread, like the next three."""
        order = "ORDER BY last DESC, subject DESC LIMIT ?"
        query = f"SELECT subject, history FROM own WHERE context = ? {order}"
        rows = self._database.rows_for_models(query, context, MAX_OWN)
        return {subject: unpack_history(history) for subject, history in rows}

    def topics(self) -> list[Topic]:
        return self._database.rows_apart("SELECT context, subject FROM own")

    def of_addresses(self, context: str, since: float) -> Iterator[tuple[str, History]]:
        """The histories of what may be addresses, rated since then."""
        where = f"context = ? AND subject {MAY_BE_ADDRESS} AND last > ?"
        query = f"SELECT subject, history FROM own WHERE {where}"
        for subject, history in self._database.rows_apart(query, context, since):
            yield subject, unpack_history(history)

    def dealings(self, context: str, subject: str | None) -> list[Rating]:
        """The last MAX_DEALINGS, oldest first."""
        where = "WHERE context = ?" if subject is None else _WHERE
        query = f"SELECT {_RATING} FROM ratings {where} ORDER BY at DESC, id DESC LIMIT ?"
        values = (context, MAX_DEALINGS) if subject is None else (context, subject, MAX_DEALINGS)
        return [Rating(*row) for row in self._database.rows_for_models(query, *values)][::-1]

    def _record(self, sql: Connection, rating: Rating, recorded: float) -> History:
        topic = rating.context, rating.subject
        row = sql.execute(f"SELECT history FROM own {_WHERE}", topic).fetchone()
        history = with_ratings(unpack_history(row[0]) if row else EMPTY, [rating])
        sql.execute(
            f"INSERT INTO ratings ({_RATING}, recorded) VALUES (?, ?, ?, ?, ?, ?, ?)",
            (*rating, recorded),
        )
        self._set_history(sql, topic, history)
        return history

    def _set_history(self, sql: Connection, topic: Topic, history: History) -> None:
        sql.execute(
            "INSERT INTO own (context, subject, history, last, due) VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (context, subject) DO UPDATE "
            "SET history = excluded.history, last = excluded.last, due = excluded.due",
            (*topic, pack_history(history), history.last, Due.REPORT),
        )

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
