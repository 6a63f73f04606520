"""Reading this node's own ratings in bulk. Every method is for any thread."""

from collections import defaultdict
from collections.abc import Iterator

from overlay.store.database import Database
from overlay.store.journal import RATING, Due, rating_from
from overlay.store.resuming import unlogged
from protocols.limits import HORIZON, MAX_ACCUSATIONS, MAX_DEALINGS, MAX_OWN, MAX_SERVED
from protocols.records.history import History
from protocols.records.ratings import Rating, Topic
from protocols.records.statement import unpack_history
from protocols.records.words import Remark

_RECENT = 4 * (MAX_ACCUSATIONS + MAX_SERVED)  # subjects among which our words are sought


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

    def recent(self, now: float) -> Iterator[tuple[Topic, History, Remark, bool]]:
        """The subjects that rulings may rest on, oldest first, and whether each is published."""
        rows = self._database.rows_apart(
            "SELECT context, subject, history, cause, lasting, due FROM own "
            "WHERE lasting OR last > min((SELECT max(last) FROM own), ?) - ? "
            "ORDER BY lasting DESC, last DESC LIMIT ?",
            *(now, HORIZON, _RECENT),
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
            "SELECT (SELECT due FROM own WHERE context = r.context AND subject = r.subject), "
            f"{RATING} FROM ratings r WHERE NOT retracted AND context = coalesce(?, context) "
            "ORDER BY at, id",
            context,
        )
        ratings = [(rating_from(row), due != Due.PRIVATE) for due, *row in rows]
        if recovered:
            logged = [rating for rating, _ in ratings]
            ratings += [(rating, True) for rating in self._recovered(context, logged)]
        return sorted(ratings, key=lambda pair: pair[0].at)

    def _recovered(self, wanted: str | None, ratings: list[Rating]) -> Iterator[Rating]:
        logged = defaultdict[Topic, list[Rating]](list)
        for rating in ratings:
            logged[rating.context, rating.subject].append(rating)
        for context, subject, history, cause, lasting in self._database.rows_apart(
            "SELECT context, subject, history, cause, lasting FROM own "
            "WHERE origin != x'' AND context = coalesce(?, context)",
            wanted,
        ):
            topic = context, subject
            remark = Remark(cause, bool(lasting))
            yield from unlogged(topic, unpack_history(history), remark, logged[topic])
