"""Reading this node's own ratings in bulk. Every method is for any thread."""

from collections import defaultdict
from collections.abc import Iterator

from overlay.store.database import Database
from overlay.store.journal import RATING, Due, rating_from
from protocols.limits import HORIZON, MAX_ACCUSATIONS, MAX_DEALINGS, MAX_OWN, MAX_SERVED
from protocols.records.history import History
from protocols.records.ratings import Rating, Topic
from protocols.records.retraction import standing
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

    def ratings(self, context: str | None) -> list[tuple[Rating, bool]]:
        """All that stand, oldest first, and whether each is published."""
        rows = self._database.rows_apart(
            "SELECT (SELECT due FROM own WHERE context = r.context AND subject = r.subject), "
            f"{RATING} FROM ratings r WHERE NOT retracted AND context = coalesce(?, context) "
            "ORDER BY at, id",
            context,
        )
        ratings = [(rating_from(row), due != Due.PRIVATE) for due, *row in rows]
        logged = defaultdict[Topic, list[Rating]](list)
        for rating, _ in ratings:
            logged[rating.context, rating.subject].append(rating)
        for its_context, subject, history, cause, lasting in self._database.rows_apart(
            "SELECT context, subject, history, cause, lasting FROM own "
            "WHERE origin != x'' AND context = coalesce(?, context)",
            context,
        ):
            like = Rating(subject, its_context, 0.0, 0.0, cause=cause, lasting=bool(lasting))
            recovered = _unlogged(unpack_history(history), logged[its_context, subject], like)
            ratings += [(rating, True) for rating in recovered]
        return sorted(ratings, key=lambda pair: pair[0].at)


def _unlogged(history: History, logged: list[Rating], bad_one: Rating) -> Iterator[Rating]:
    """The ratings that came back from the managers, as far as the frames tell them."""
    good_one = bad_one._replace(score=1.0, cause=None, lasting=False)
    good_left = sum(rating.good for rating in logged)
    left = {True: good_left, False: len(logged) - good_left}
    for frame in standing(history).frames:
        for rating, count in ((good_one, frame.good), (bad_one, frame.ratings - frame.good)):
            missing = max(count - left[rating.good], 0)
            left[rating.good] -= count - missing
            score = frame.total / count if count == frame.ratings else rating.score
            yield from [rating._replace(score=score, at=frame.end)] * min(missing, MAX_DEALINGS)
