"""The dates of this node's logged ratings, in the store. `Dating` decides when they change."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from overlay.store.database import Database
from overlay.store.journal import OTHER_DATE, SECOND_DATE, Journal
from overlay.tasks import in_turns
from protocols.limits import CLOCK_AHEAD
from protocols.records.history import EMPTY
from protocols.records.timeline import no_later_than, with_ratings

_AT_ONCE = 32  # subjects between two turns of the loop
_ADD_NOTE = "INSERT OR IGNORE INTO notes VALUES (?, ?, ?)"


class Move(NamedTuple):
    """A logged rating, its date, and another date for it."""

    id: int
    at: float
    to: float


class Dates:
    def __init__(self, database: Database, journal: Journal) -> None:
        self._database = database
        self._journal = journal

    async def after(self, time: float, delivered_too: bool) -> list[tuple[int, float]]:
        """The IDs and dates of the ratings that are dated later, in the order of the log."""
        found = []
        query = "SELECT context, subject FROM own WHERE last > ?"
        async for topic in in_turns(self._database.rows(query, time), _AT_ONCE):
            past = self._journal.past(topic)
            log = past.log if delivered_too else past.pending
            found += [(entry.id, entry.rating.at) for entry in log if entry.rating.at > time]
        return sorted(found)

    async def disown_future(self, now: float) -> None:
        """A statement that is dated in the future counts as never delivered."""
        query = "SELECT context, subject FROM own WHERE max(last, coalesce(signed_at, 0)) > ?"
        async for topic in in_turns(self._database.rows(query, now + CLOCK_AHEAD), _AT_ONCE):
            past = self._journal.past(topic)
            if max(past.base.last, self._journal.get(topic).signed_at) > now + CLOCK_AHEAD:
                origin = no_later_than(past.origin, now) if past.origin.ratings else EMPTY
                history = with_ratings(origin, [entry.rating for entry in past.log])
                self._journal.rebase(topic, history, origin, past.since, None)

    async def move(self, moves: Iterable[Move]) -> None:
        """Only an undelivered rating moves: managers would refuse the change of any other."""
        dates = {move.id: move.to for move in moves}
        query = "SELECT context, subject FROM ratings WHERE id = ?"
        topics = {
            self._database.rows(query, number)[0] async for number in in_turns(dates, _AT_ONCE)
        }
        async for topic in in_turns(sorted(topics), _AT_ONCE):
            past = self._journal.past(topic)
            pending = past.pending
            if moved := [entry for entry in pending if entry.id in dates]:
                ratings = [e.rating._replace(at=dates.get(e.id, e.rating.at)) for e in pending]
                with self._journal.changing(topic, with_ratings(past.base, ratings)) as sql:
                    sql.executemany(
                        "UPDATE ratings SET at = :to, recorded = :to WHERE id = :id",
                        [{"id": entry.id, "to": dates[entry.id]} for entry in moved],
                    )
                    rows = [(OTHER_DATE, str(entry.id), repr(entry.rating.at)) for entry in moved]
                    sql.executemany(_ADD_NOTE, rows)

    def second_dates(self) -> list[Move]:
        query = "SELECT id, at, value FROM notes JOIN ratings ON id = 0 + name WHERE kind = ?"
        return [Move(n, at, float(to)) for n, at, to in self._database.rows(query, SECOND_DATE)]

    def add_second_dates(self, dates: Iterable[tuple[int, float]]) -> None:
        """A rating that has one keeps it."""
        rows = [(SECOND_DATE, str(number), repr(at)) for number, at in dates]
        with self._database.transaction() as sql:
            sql.executemany(_ADD_NOTE, rows)

    def drop_second_dates(self, moves: Sequence[Move]) -> None:
        with self._database.transaction() as sql:
            sql.executemany(
                _ADD_NOTE, [(OTHER_DATE, str(move.id), repr(move.to)) for move in moves]
            )
            rows = [(SECOND_DATE, str(move.id)) for move in moves]
            sql.executemany("DELETE FROM notes WHERE kind = ? AND name = ?", rows)

    def clock_readings(self, after_id: int) -> list[tuple[int, float]]:
        """What our clock showed at each later rating that took its date from it."""
        query = "SELECT id, recorded FROM ratings WHERE id > ? AND recorded AND at > recorded - ?"
        return self._database.rows(query, after_id, CLOCK_AHEAD)
