"""Reads and changes the dates of this node's ratings. `RatingClock` decides when.

A rating's `second_date` is one that may yet replace its date. Its `other_date` is the one that
lost, which another copy of the store may have signed.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from overlay.pacing import in_turns
from overlay.store.database import Database
from overlay.store.journal import Journal
from protocols.limits import CLOCK_AHEAD
from protocols.records.timeline import no_later_than

_AT_ONCE = 32  # subjects between two turns of the loop
_MOVE = """
UPDATE ratings SET other_date = coalesce(other_date, at), at = ?1, recorded = ?1 WHERE id = ?2"""


class Move(NamedTuple):
    """A Move names a logged rating, its date, and another date for it."""

    id: int
    at: float
    to: float


class RatingDates:
    def __init__(self, database: Database, journal: Journal) -> None:
        self.last_id = database.last_rating
        self._database = database
        self._journal = journal

    async def after(self, time: float, delivered_too: bool) -> list[tuple[int, float]]:
        """Returns the IDs and dates of the ratings that are dated later, in the log's order."""
        found = []
        query = "SELECT context, subject FROM own WHERE last > ?"
        async for topic in in_turns(self._database.rows(query, time), _AT_ONCE):
            past = self._journal.past(topic)
            log = past.log if delivered_too else past.pending
            found += [(entry.id, entry.rating.at) for entry in log if entry.rating.at > time]
        return sorted(found)

    async def disown_future(self, now: float) -> None:
        """Marks each statement that is dated in the future as never delivered."""
        query = "SELECT context, subject FROM own WHERE max(last, coalesce(signed_at, 0)) > ?"
        async for topic in in_turns(self._database.rows(query, now + CLOCK_AHEAD), _AT_ONCE):
            past = self._journal.past(topic)
            if max(past.base.last, self._journal.get(topic).signed_at) > now + CLOCK_AHEAD:
                origin = no_later_than(past.origin, now)
                self._journal.rewrite(topic, past._replace(origin=origin, acknowledged=None))

    async def move(self, moves: Iterable[Move]) -> None:
        """Moves only undelivered ratings, since managers would refuse the change of any other."""
        dates = {move.id: move.to for move in moves}
        query = "SELECT context, subject FROM ratings WHERE id = ?"
        topics = {self._database.row(query, number) async for number in in_turns(dates, _AT_ONCE)}
        async for topic in in_turns(sorted(topics), _AT_ONCE):
            pending = self._journal.past(topic).pending
            if moved := [(dates[entry.id], entry.id) for entry in pending if entry.id in dates]:
                with self._database.transaction() as sql:
                    sql.executemany(_MOVE, moved)
                    self._journal.rewrite(topic, self._journal.past(topic))

    def second_dates(self) -> list[Move]:
        query = "SELECT id, at, second_date FROM ratings WHERE second_date IS NOT NULL"
        return [Move(*row) for row in self._database.rows(query)]

    def add_second_dates(self, dates: Iterable[tuple[int, float]]) -> None:
        """Gives ratings, by ID, a second date. One that has one keeps it."""
        query = "UPDATE ratings SET second_date = coalesce(second_date, ?2) WHERE id = ?1"
        self._database.write_each(query, dates)

    def drop_second_dates(self, moves: Sequence[Move]) -> None:
        self._database.write_each(
            "UPDATE ratings SET other_date = coalesce(other_date, second_date), second_date = NULL "
            "WHERE id = ?",
            [(move.id,) for move in moves],
        )

    def clock_readings(self, after_id: int) -> list[tuple[int, float]]:
        """Returns what our clock showed at each later rating that took its date from it."""
        query = "SELECT id, recorded FROM ratings WHERE id > ? AND recorded AND at > recorded - ?"
        return self._database.rows(query, after_id, CLOCK_AHEAD)
