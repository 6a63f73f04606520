"""This node's own ratings: the log, each subject's history, and what is still to be delivered.

For every subject, `history` is `origin` extended by the logged ratings after `since`. The origin
is empty unless the managers once showed us a past of ours that this store had forgotten.
"""

from collections.abc import Callable, Iterable, Sequence
from sqlite3 import Connection
from typing import NamedTuple

from overlay.database import Database, read_only
from protocols.history import EMPTY, History
from protocols.limits import MAX_DEALINGS, MAX_OWN
from protocols.ratings import Rating
from protocols.statement import Statement, pack_history, parse, unpack_history
from protocols.succession import follows

REPORT_DUE, INDEX_DUE = 2, 1

Topic = tuple[str, str]  # context, subject

_WHERE = "WHERE context = ? AND subject = ?"
_RATING = "subject, context, score, at, rate, place"


class Own(NamedTuple):
    history: History = EMPTY
    acknowledged: Statement | None = None  # the latest that a majority of the managers committed
    due: int = 0

    @property
    def confirmed(self) -> int:
        return self.acknowledged.history.ratings if self.acknowledged else 0


class _Logged(NamedTuple):
    id: int
    recorded: float  # when it was written here; 0 for an imported one
    rating: Rating


class Journal:
    def __init__(self, database: Database) -> None:
        self.watchers: list[Callable[[Topic, History], None]] = []
        self._database = database
        self._second: Connection | None = None

    def get(self, topic: Topic) -> Own:
        rows = self._database.rows(f"SELECT history, acknowledged, due FROM own {_WHERE}", *topic)
        if not rows:
            return Own()
        history, acknowledged, due = rows[0]
        return Own(unpack_history(history), acknowledged and parse(acknowledged), due)

    def record(self, rating: Rating, now: float) -> History:
        with self._database.transaction() as sql:
            history = self._record(sql, rating, now)
        self._tell((rating.context, rating.subject), history)
        return history

    def record_once(self, ratings: Iterable[tuple[bytes, Rating]]) -> list[Rating]:
        """Record those whose fingerprint is new, and return them."""
        fresh = []
        with self._database.transaction() as sql:
            for mark, rating in ratings:
                if sql.execute("INSERT OR IGNORE INTO imported VALUES (?)", (mark,)).rowcount:
                    fresh.append((rating, self._record(sql, rating, 0.0)))
        for rating, history in fresh:
            self._tell((rating.context, rating.subject), history)
        return [rating for rating, _ in fresh]

    def acknowledge(self, statement: Statement) -> None:
        """The report stays due if ratings were added meanwhile."""
        values = statement.raw, statement.signed_at, pack_history(statement.history)
        with self._database.transaction() as sql:
            sql.execute(
                "UPDATE own SET acknowledged = ?, signed_at = ?, "
                f"due = CASE history WHEN ? THEN {INDEX_DUE} ELSE due END {_WHERE}",
                (*values, statement.context, statement.subject),
            )

    def indexed(self, statements: Iterable[Statement]) -> None:
        with self._database.transaction() as sql:
            sql.executemany(
                f"UPDATE own SET due = 0 {_WHERE} AND due = {INDEX_DUE} AND acknowledged = ?",
                [(s.context, s.subject, s.raw) for s in statements],
            )

    def due(self, what: int, after: Topic = ("", ""), most: int = 256) -> list[Topic]:
        return self._database.rows(
            "SELECT context, subject FROM own INDEXED BY own_due WHERE due > 0 AND due = ? "
            "AND (context, subject) > (?, ?) ORDER BY context, subject LIMIT ?",
            *(what, *after, most),
        )

    def undelivered(self) -> int:
        query = "SELECT count(*) FROM own WHERE due > 0 AND due = ?"
        return int(self._database.rows(query, REPORT_DUE)[0][0])

    def renew(self, signed_before: float) -> None:
        with self._database.transaction() as sql:
            sql.execute("UPDATE own SET due = ? WHERE signed_at < ?", (REPORT_DUE, signed_before))

    def resume_from(self, held: Statement) -> None:
        """Continue from a statement of ours, with the logged ratings that it does not include."""
        topic = held.context, held.subject
        origin, since, log = self._log(topic)
        steps = [origin]
        for entry in log[: max(held.history.ratings - origin.ratings, 0)]:
            if entry.recorded > held.signed_at:
                break
            steps.append(steps[-1].extend_all([entry.rating]))
        shared = next((n for n in range(len(steps))[::-1] if follows(steps[n], held.history)), 0)
        since = log[shared - 1].id if shared else since
        self._rebuild(topic, held.history, since, [entry.rating for entry in log[shared:]])

    def bring_back(self, topic: Topic, now: float) -> None:
        """Date to `now` the undelivered ratings that a wrong clock put in the future."""
        origin, since, log = self._log(topic)
        delivered = max(self.get(topic).confirmed - origin.ratings, 0)
        if delivered < len(log):
            with self._database.transaction() as sql:
                sql.execute(
                    f"UPDATE ratings SET at = min(at, ?), recorded = min(recorded, ?) {_WHERE} "
                    "AND id >= ?",
                    (now, now, *topic, log[delivered].id),
                )
            self._rebuild(topic, origin, since, [entry.rating for entry in self._log(topic)[2]])

    def contexts(self) -> list[str]:
        return [row[0] for row in self._database.rows("SELECT DISTINCT context FROM own")]

    def histories(self, context: str) -> dict[str, History]:
        """Of the MAX_OWN subjects rated last."""
        query = (
            "SELECT subject, history FROM own WHERE context = ? ORDER BY last DESC, subject DESC"
        )
        rows = self._database.rows(f"{query} LIMIT {MAX_OWN}", context)
        return {subject: unpack_history(history) for subject, history in rows}

    def dealings(self, context: str, subject: str | None) -> list[Rating]:
        """The last MAX_DEALINGS, oldest first. On a connection of its own, for a model's thread."""
        where = "WHERE context = ?" if subject is None else _WHERE
        query = f"SELECT {_RATING} FROM ratings {where} ORDER BY at DESC, id DESC LIMIT ?"
        values = (context, MAX_DEALINGS) if subject is None else (context, subject, MAX_DEALINGS)
        with self._database.guarded():
            self._second = self._second or read_only(self._database.path)
            return [Rating(*row) for row in self._second.execute(query, values)][::-1]

    def close(self) -> None:
        if self._second:
            self._second.close()

    def _record(self, sql: Connection, rating: Rating, recorded: float) -> History:
        topic = rating.context, rating.subject
        row = sql.execute(f"SELECT history FROM own {_WHERE}", topic).fetchone()
        history = (unpack_history(row[0]) if row else EMPTY).extend_all([rating])
        sql.execute(
            f"INSERT INTO ratings ({_RATING}, recorded) VALUES (?, ?, ?, ?, ?, ?, ?)",
            (*rating, recorded),
        )
        sql.execute(
            "INSERT INTO own (context, subject, history, last, due) VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT (context, subject) DO UPDATE SET history = ?3, last = ?4, due = ?5",
            (*topic, pack_history(history), history.last, REPORT_DUE),
        )
        return history

    def _log(self, topic: Topic) -> tuple[History, int, list[_Logged]]:
        origin, since = self._database.rows(f"SELECT origin, since FROM own {_WHERE}", *topic)[0]
        query = f"SELECT id, recorded, {_RATING} FROM ratings {_WHERE} AND id > ? ORDER BY id"
        rows = self._database.rows(query, *topic, since)
        return unpack_history(origin), since, [_Logged(r[0], r[1], Rating(*r[2:])) for r in rows]

    def _rebuild(self, topic: Topic, origin: History, since: int, log: Sequence[Rating]) -> None:
        history = origin.extend_all(log)
        with self._database.transaction() as sql:
            sql.execute(
                f"UPDATE own SET history = ?, last = ?, origin = ?, since = ?, due = ? {_WHERE}",
                (
                    pack_history(history),
                    history.last,
                    pack_history(origin),
                    since,
                    REPORT_DUE,
                    *topic,
                ),
            )
        self._tell(topic, history)

    def _tell(self, topic: Topic, history: History) -> None:
        for watcher in self.watchers:
            watcher(topic, history)
