"""Reads this node's own ratings in bulk. Any thread may call any method."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from overlay.store.database import Database
from overlay.store.journal import RATING, Due, rating_from
from overlay.store.reconciliation import unlogged
from overlay.store.retention import Retention
from protocols.limits import (
    CONVICTION_LASTS,
    HOUR,
    MAX_ACCUSATIONS,
    MAX_DEALINGS,
    MAX_INDEXED,
    MAX_OWN,
    MAX_SERVED,
)
from protocols.records.history import History
from protocols.records.history_set import HistorySet
from protocols.records.opinions import Remark
from protocols.records.ratings import DETECTED, POSITIVE, RETRACTION, Rating, Topic
from protocols.records.statement import unpack_history

_RECENT = 4 * (MAX_ACCUSATIONS + MAX_SERVED)  # subjects among which our opinions are sought
_PAGE = 1024
_RECOVERED = f"origin != x'' AND keep > {Retention.BRIEFLY}"  # else its origin is what was pruned
_DUE = "(SELECT due FROM own WHERE context = r.context AND subject = r.subject)"
_FIND_SUBJECTS = """
SELECT subject, context, max(rated), sum(accused), sum(held), count(*) OVER () FROM (
    SELECT subject, context, 1 AS rated, 0 AS accused, 0 AS held FROM own o
    WHERE instr(lower(subject), lower(?1)) AND (origin != x'' OR EXISTS (
        SELECT 1 FROM ratings WHERE context = o.context AND subject = o.subject AND NOT retracted
    ))
    UNION ALL SELECT json_extract(value, '$[1]'), json_extract(value, '$[0]'), 0, 1, 0
    FROM json_each(?2) WHERE instr(lower(json_extract(value, '$[1]')), lower(?1))
    UNION ALL SELECT name, context, 0, 0, statements FROM keys
    WHERE kind = 'subject' AND instr(lower(name), lower(?1))
)
GROUP BY subject, context
HAVING CASE ?3
    WHEN 'rated' THEN max(rated) WHEN 'accused' THEN sum(accused) WHEN 'held' THEN sum(held) ELSE 1
END
ORDER BY
    subject IN (?1, 'ip:' || ?1) DESC,
    instr(lower(subject), lower(?1)) = 1 OR instr(lower(subject), 'ip:' || lower(?1)) = 1 DESC,
    max(max(rated) + sum(accused), sum(held)) DESC, subject, context
LIMIT ?5 OFFSET ?4
"""


class FoundSubject(NamedTuple):
    subject: str
    context: str
    rated: int  # 1 if a rating of ours stands
    accusers: int
    statements: int


class RatingEvent(NamedTuple):
    """A RatingEvent is a bad rating or a retraction."""

    at: float
    row: int
    subject: str
    context: str
    cause: str | None


class RatingQueries:
    def __init__(self, database: Database) -> None:
        self._database = database

    def histories(self, context: str) -> HistorySet:
        """Returns the histories of the MAX_OWN subjects rated last."""
        order = "ORDER BY last DESC, subject DESC LIMIT ?"
        query = f"SELECT subject, history FROM own WHERE context = ? {order}"
        rows = self._database.rows_apart(query, context, MAX_OWN)
        return HistorySet({subject: unpack_history(history) for subject, history in rows})

    def history(self, context: str, subject: str) -> History:
        query = "SELECT history FROM own WHERE context = ? AND subject = ?"
        rows = self._database.rows_apart(query, context, subject)
        return unpack_history(rows[0][0] if rows else b"")

    def has_more_than(self, subjects: int, context: str) -> bool:
        query = "SELECT 1 FROM own WHERE context = ? LIMIT 1 OFFSET ?"
        return bool(self._database.rows_apart(query, context, subjects))

    def topics(self) -> list[Topic]:
        return self._database.rows_apart("SELECT context, subject FROM own")

    def delivered(self, after: Topic, since: float) -> list[tuple[Topic, bytes | None]]:
        """Returns the next topics, each with its delivered statement if that is from `since`."""
        rows = self._database.rows_apart(
            "SELECT context, subject, CASE WHEN signed_at > ? THEN acknowledged END FROM own "
            "WHERE (context, subject) > (?, ?) ORDER BY context, subject LIMIT ?",
            *(since, *after, _PAGE),
        )
        return [((context, subject), raw) for context, subject, raw in rows]

    def indexed(self, context: str, since: float) -> list[bytes]:
        """Returns the delivered statements that our index of the context has room for."""
        rows = self._database.rows_apart(
            "SELECT acknowledged FROM own WHERE context = ? AND acknowledged IS NOT NULL "
            "AND signed_at > ? ORDER BY last DESC, subject DESC LIMIT ?",
            *(context, since, MAX_INDEXED),
        )
        return [raw for (raw,) in rows]

    def recent(self, now: float) -> Iterator[tuple[Topic, History, Remark, bool]]:
        """Yields the subjects that rulings may rest on, oldest first, and if each is published."""
        rows = self._database.rows_apart(
            "SELECT context, subject, history, cause, lasting, due FROM own "
            "WHERE lasting OR last > min((SELECT max(last) FROM own), ?) - ? "
            "ORDER BY lasting DESC, last DESC LIMIT ?",
            *(now, CONVICTION_LASTS, _RECENT),
        )
        for context, subject, history, cause, lasting, due in reversed(rows):
            remark = Remark(cause, bool(lasting))
            yield (context, subject), unpack_history(history), remark, due != Due.PRIVATE

    def dealings(self, context: str, subject: str | None) -> list[Rating]:
        """Returns the last MAX_DEALINGS ratings that stand, oldest first."""
        where = "context = ?" if subject is None else "context = ? AND subject = ?"
        order = "ORDER BY at DESC, id DESC LIMIT ?"
        query = f"SELECT {RATING} FROM ratings WHERE {where} AND NOT retracted {order}"
        values = (context, MAX_DEALINGS) if subject is None else (context, subject, MAX_DEALINGS)
        return [rating_from(row) for row in self._database.rows_apart(query, *values)][::-1]

    def ratings(self, context: str | None, recovered: bool) -> list[tuple[Rating, bool]]:
        """Returns all that stand, oldest first, and whether each is published."""
        rows = self._database.rows_apart(
            f"SELECT {_DUE}, {RATING} FROM ratings r "
            "WHERE NOT retracted AND context = coalesce(?, context) ORDER BY at, id",
            context,
        )
        ratings = [(rating_from(row), due != Due.PRIVATE) for due, *row in rows]
        if recovered:
            ratings += [(rating, True) for rating in self._recovered(context)]
        return sorted(ratings, key=lambda pair: pair[0].at)

    def find(
        self, text: str, good: bool | None, most: int, recovered: bool
    ) -> tuple[list[tuple[Rating, bool]], int]:
        """Returns the newest ratings with the text in their subject or cause, and how many do."""
        where = (
            f"WHERE NOT retracted AND coalesce((score >= {POSITIVE}) = ?2, 1) "
            "AND instr(lower(subject || ' ' || coalesce(cause, '')), lower(?1))"
        )
        read = self._database.rows_apart
        [(total,)] = read(f"SELECT count(*) FROM ratings {where}", text, good)
        newest = f"SELECT * FROM ratings {where} ORDER BY at DESC, id DESC LIMIT ?3"
        rows = read(
            f"SELECT {_DUE}, {RATING} FROM ({newest}) r ORDER BY at DESC, id DESC", text, good, most
        )
        found = [(rating_from(row), due != Due.PRIVATE) for due, *row in rows]
        for rating in self._recovered(None) if recovered else ():
            said = f"{rating.subject} {rating.cause or ''}"
            if text.lower() in said.lower() and good in (None, rating.good):
                found.append((rating, True))
                total += 1
        return sorted(found, key=lambda pair: -pair[0].at)[:most], total

    def find_subjects(
        self, accused: Sequence[Topic], text: str, only: str | None, offset: int, limit: int
    ) -> tuple[list[FoundSubject], int]:
        """Returns some of the subjects that contain the text, and how many do.

        `only` may be "rated", "accused" or "held".
        Those that are it or begin with it come first, and then those of which most raters speak.
        """
        values = text, json.dumps(accused), only, offset, limit
        rows = self._database.rows_apart(_FIND_SUBJECTS, *values)
        if offset and not rows:
            return [], self.find_subjects(accused, text, only, 0, 1)[1]
        return [FoundSubject(*row[:-1]) for row in rows], rows[0][-1] if rows else 0

    def last_row(self) -> int:
        return int(self._database.rows_apart("SELECT coalesce(max(id), 0) FROM ratings")[0][0])

    def counts(self, after: int, last: int) -> list[tuple[bool, str | None, int, int]]:
        """Counts these rows by whether they are good, their cause, and their hour since 1970."""
        return self._database.rows_apart(
            f"SELECT score >= {POSITIVE}, cause, CAST(at / {HOUR} AS INTEGER), count(*) "
            "FROM ratings WHERE id > ? AND id <= ? GROUP BY 1, 2, 3",
            *(after, last),
        )

    def latest_events(self, after: int, last: int, most: int) -> list[RatingEvent]:
        """Returns the latest events among these rows. A retraction counts from its recording."""
        rows = self._database.rows_apart(
            "SELECT CASE cause WHEN ?1 THEN max(at, recorded) ELSE at END, id, subject, context, "
            f"cause FROM ratings WHERE id > ?2 AND id <= ?3 AND (score < {POSITIVE} OR cause = ?1) "
            "ORDER BY 1 DESC, 2 DESC LIMIT ?4",
            *(RETRACTION, after, last, most),
        )
        return [RatingEvent(*row) for row in rows]

    def convictions(self, after: int, last: int, since: float) -> list[tuple[str, str]]:
        """Returns the addresses that these rows convict `since` that time, each with its cause."""
        return self._database.rows_apart(
            "SELECT subject, max(cause) FROM ratings WHERE id > ? AND id <= ? AND at > ? "
            f"AND cause IN {DETECTED} AND score < {POSITIVE} AND NOT retracted "
            "AND subject GLOB 'ip:*' GROUP BY subject ORDER BY min(id)",
            *(after, last, since),
        )

    def _recovered(self, wanted: str | None) -> Iterator[Rating]:
        """Yields the ratings that came back from the managers, and so are not in the log."""
        own = f"FROM own WHERE {_RECOVERED} AND context = coalesce(?, context)"
        read = self._database.rows_apart
        logged = defaultdict[Topic, list[Rating]](list)
        standing = f"NOT retracted AND (context, subject) IN (SELECT context, subject {own})"
        for row in read(f"SELECT {RATING} FROM ratings WHERE {standing}", wanted):
            rating = rating_from(row)
            logged[rating.topic].append(rating)
        for context, subject, history, cause, lasting in read(
            f"SELECT context, subject, history, cause, lasting {own}", wanted
        ):
            topic = context, subject
            remark = Remark(cause, bool(lasting))
            yield from unlogged(topic, unpack_history(history), remark, logged[topic])
