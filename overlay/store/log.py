"""Reading this node's own ratings in bulk. Every method is for any thread."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from overlay.store.database import Database
from overlay.store.journal import RATING, Due, rating_from
from overlay.store.keeping import Keep
from overlay.store.resuming import unlogged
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
from protocols.records.ratings import POSITIVE, RETRACTION, Rating, Topic
from protocols.records.statement import unpack_history
from protocols.records.words import Remark

_RECENT = 4 * (MAX_ACCUSATIONS + MAX_SERVED)  # subjects among which our words are sought
_PAGE = 1024
_RECOVERED = f"origin != x'' AND keep > {Keep.BRIEFLY}"  # else its origin is what was pruned
_DUE = "(SELECT due FROM own WHERE context = r.context AND subject = r.subject)"


class Said(NamedTuple):
    """A bad rating or a retraction."""

    at: float
    row: int
    subject: str
    context: str
    cause: str | None


class Log:
    def __init__(self, database: Database) -> None:
        self._database = database

    def histories(self, context: str) -> dict[str, History]:
        """Of the MAX_OWN subjects rated last."""
        order = "ORDER BY last DESC, subject DESC LIMIT ?"
        query = f"SELECT subject, history FROM own WHERE context = ? {order}"
        rows = self._database.rows_for_models(query, context, MAX_OWN)
        return {subject: unpack_history(history) for subject, history in rows}

    def topics(self) -> list[Topic]:
        return self._database.rows_apart("SELECT context, subject FROM own")

    def delivered(self, after: Topic, since: float) -> list[tuple[Topic, bytes | None]]:
        """The next topics, each with its delivered statement, if that was signed `since`."""
        rows = self._database.rows_apart(
            "SELECT context, subject, CASE WHEN signed_at > ? THEN acknowledged END FROM own "
            "WHERE (context, subject) > (?, ?) ORDER BY context, subject LIMIT ?",
            *(since, *after, _PAGE),
        )
        return [((context, subject), raw) for context, subject, raw in rows]

    def indexed(self, context: str, since: float) -> list[bytes]:
        """The delivered statements that our index of the context has room for."""
        rows = self._database.rows_apart(
            "SELECT acknowledged FROM own WHERE context = ? AND acknowledged IS NOT NULL "
            "AND signed_at > ? ORDER BY last DESC, subject DESC LIMIT ?",
            *(context, since, MAX_INDEXED),
        )
        return [raw for (raw,) in rows]

    def recent(self, now: float) -> Iterator[tuple[Topic, History, Remark, bool]]:
        """The subjects that rulings may rest on, oldest first, and whether each is published."""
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
        """The last MAX_DEALINGS that stand, oldest first."""
        where = "context = ?" if subject is None else "context = ? AND subject = ?"
        order = "ORDER BY at DESC, id DESC LIMIT ?"
        query = f"SELECT {RATING} FROM ratings WHERE {where} AND NOT retracted {order}"
        values = (context, MAX_DEALINGS) if subject is None else (context, subject, MAX_DEALINGS)
        return [rating_from(row) for row in self._database.rows_for_models(query, *values)][::-1]

    def ratings(self, context: str | None, recovered: bool) -> list[tuple[Rating, bool]]:
        """All that stand, oldest first, and whether each is published."""
        rows = self._database.rows_apart(
            f"SELECT {_DUE}, {RATING} FROM ratings r "
            "WHERE NOT retracted AND context = coalesce(?, context) ORDER BY at, id",
            context,
        )
        ratings = [(rating_from(row), due != Due.PRIVATE) for due, *row in rows]
        if recovered:
            logged = [rating for rating, _ in ratings]
            ratings += [(rating, True) for rating in self._recovered(context, logged)]
        return sorted(ratings, key=lambda pair: pair[0].at)

    def find(
        self, text: str, good: bool | None, most: int, recovered: bool
    ) -> tuple[list[tuple[Rating, bool]], int]:
        """The newest of `ratings` that have the text in their subject or cause, and how many do."""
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
        for rating in self._recovered(None, self._of_recovered()) if recovered else ():
            said = f"{rating.subject} {rating.cause or ''}"
            if text.lower() in said.lower() and good in (None, rating.good):
                found.append((rating, True))
                total += 1
        return sorted(found, key=lambda pair: -pair[0].at)[:most], total

    def last_row(self) -> int:
        return int(self._database.rows_apart("SELECT coalesce(max(id), 0) FROM ratings")[0][0])

    def counts(self, after: int, last: int) -> list[tuple[bool, str | None, int, int]]:
        """Of these rows, by whether they are good, their cause, and their hour since 1970."""
        return self._database.rows_apart(
            f"SELECT score >= {POSITIVE}, cause, CAST(at / {HOUR} AS INTEGER), count(*) "
            "FROM ratings WHERE id > ? AND id <= ? GROUP BY 1, 2, 3",
            *(after, last),
        )

    def latest_said(self, after: int, last: int, most: int) -> list[Said]:
        """Of these rows. A retraction bears the last rating's date, so we take its recording."""
        rows = self._database.rows_apart(
            "SELECT CASE cause WHEN ?1 THEN max(at, recorded) ELSE at END, id, subject, context, "
            f"cause FROM ratings WHERE id > ?2 AND id <= ?3 AND (score < {POSITIVE} OR cause = ?1) "
            "ORDER BY 1 DESC, 2 DESC LIMIT ?4",
            *(RETRACTION, after, last, most),
        )
        return [Said(*row) for row in rows]

    def _of_recovered(self) -> list[Rating]:
        """The logged ratings of the subjects whose past came back from the managers."""
        rows = self._database.rows_apart(
            f"SELECT {RATING} FROM ratings WHERE NOT retracted "
            f"AND (context, subject) IN (SELECT context, subject FROM own WHERE {_RECOVERED})"
        )
        return [rating_from(row) for row in rows]

    def _recovered(self, wanted: str | None, ratings: list[Rating]) -> Iterator[Rating]:
        logged = defaultdict[Topic, list[Rating]](list)
        for rating in ratings:
            logged[rating.context, rating.subject].append(rating)
        for context, subject, history, cause, lasting in self._database.rows_apart(
            "SELECT context, subject, history, cause, lasting FROM own "
            f"WHERE {_RECOVERED} AND context = coalesce(?, context)",
            wanted,
        ):
            topic = context, subject
            remark = Remark(cause, bool(lasting))
            yield from unlogged(topic, unpack_history(history), remark, logged[topic])
