"""Deleting the ratings that are kept only `BRIEFLY`, once no manager can hold them any more.

Until then the subject's history must stay, or its next statement would not follow from the last.
"""

from collections.abc import Sequence
from itertools import takewhile
from sqlite3 import Connection

from overlay.store.database import Database
from overlay.store.journal import OTHER_DATE, SECOND_DATE, Due, Journal
from overlay.store.keeping import Keep
from protocols.limits import MAX_OWN
from protocols.records.ratings import Topic
from protocols.records.statement import pack_history
from protocols.records.timeline import with_ratings

_WHERE = "WHERE context = ? AND subject = ?"


class Pruning:
    def __init__(self, database: Database, journal: Journal) -> None:
        self._database = database
        self._journal = journal

    def demote(self, most: int) -> int:
        """Some of those that are recent no more. Returns how many."""
        with self._database.transaction() as sql:
            return sql.execute(
                f"UPDATE own SET keep = {Keep.BRIEFLY} WHERE (context, subject) IN ("
                f"SELECT context, subject FROM own WHERE keep = {Keep.WHILE_RECENT} "
                "ORDER BY last DESC LIMIT ? OFFSET ?)",
                (most, MAX_OWN),
            ).rowcount

    def candidates(self, before: float) -> list[Topic]:
        """For any thread."""
        return self._database.rows_apart(
            "SELECT DISTINCT context, subject FROM ratings CROSS JOIN own USING (context, subject) "
            f"WHERE recorded < ? AND keep = {Keep.BRIEFLY}",
            before,
        )

    def prune(self, topics: Sequence[Topic], before: float) -> list[Topic]:
        """Delete what was recorded before that time. Returns the subjects that are wholly gone."""
        # The log's last row stays, so that no ID is ever given twice.
        last = self._database.rows("SELECT context, subject FROM ratings ORDER BY id DESC LIMIT 1")
        with self._database.transaction() as sql:
            return [topic for topic in topics if self._prune(sql, topic, before, topic in last)]

    def _prune(self, sql: Connection, topic: Topic, before: float, must_stay: bool) -> bool:
        query = f"SELECT signed_at, due FROM own {_WHERE} AND keep = {Keep.BRIEFLY}"
        row = sql.execute(query, topic).fetchone()
        if row is None:  # a user has rated it meanwhile
            return False
        signed_at, due = row
        past = self._journal.past(topic)
        old = list(takewhile(lambda entry: entry.recorded < before, past.log))
        if len(old) == len(past.log) and (signed_at or 0.0) < before and not must_stay:
            sql.execute(f"DELETE FROM own {_WHERE}", topic)
            _delete_log(sql, topic, self._journal.last_id())
            return True
        # It is still being rated. Its history keeps what the deleted rows added to it.
        settled = len(past.log) if due == Due.PRIVATE else past.delivered
        if folded := old[: min(settled, len(past.log) - 1)]:
            origin = with_ratings(past.origin, [entry.rating for entry in folded])
            values = pack_history(origin), folded[-1].id, *topic
            sql.execute(f"UPDATE own SET origin = ?, since = ? {_WHERE}", values)
            _delete_log(sql, topic, folded[-1].id)
        return False


def _delete_log(sql: Connection, topic: Topic, last: int) -> None:
    rows = f"FROM ratings {_WHERE} AND id <= ?"
    sql.execute(
        "DELETE FROM notes WHERE kind IN (?, ?, 'aside') "
        f"AND name IN (SELECT CAST(id AS TEXT) {rows})",
        (OTHER_DATE, SECOND_DATE, *topic, last),
    )
    sql.execute(f"DELETE {rows}", (*topic, last))
