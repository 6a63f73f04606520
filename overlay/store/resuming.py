"""Which of our logged ratings are already in a statement that another copy of this store signed.

A history keeps the dates of only some of its ratings. So a rating counts as included if a date
shows it, or if it fits and the other copy can have had it. Any other is added.
"""

from collections.abc import Sequence
from typing import NamedTuple

from protocols.records.history import History
from protocols.records.ratings import Rating
from protocols.records.statement import Statement
from protocols.records.timeline import with_ratings
from protocols.records.validation import includes


class Logged(NamedTuple):
    id: int
    recorded: float  # our clock when it was written; 0 for an imported row that has a date
    rating: Rating
    other_date: float | None  # what another copy may have dated it, where a wrong clock did


class Past(NamedTuple):
    """A subject's history is `origin` with the ratings of `log`."""

    origin: History
    since: int  # the ratings up to this ID are in the origin
    log: Sequence[Logged]
    acknowledged: History

    @property
    def delivered(self) -> int:
        """How many of the log's first ratings a majority of the managers has."""
        return max(self.acknowledged.ratings - self.origin.ratings, 0)

    @property
    def pending(self) -> Sequence[Logged]:
        """The rest of the log."""
        return self.log[self.delivered :]

    @property
    def base(self) -> History:
        """The history without the undelivered ratings."""
        return self.acknowledged if self.delivered else self.origin


def shared_with(held: Statement, past: Past, copied_until: int) -> int:
    """How many of the log's first ratings `held` has. IDs up to `copied_until` came in a copy."""
    start = 0
    step = past.origin
    if includes(held.history, past.base):
        start = past.delivered
        step = past.base
    dates = {date for frame in held.history.frames for date in (frame.start, frame.end)}
    dates.update(run.start for run in held.history.chain.runs)
    room = max(held.history.ratings - past.origin.ratings, 0)
    first_import = next((e.rating.at for e in past.log[start:] if not e.recorded), None)
    steps = []
    for entry in past.log[start:room]:
        step = with_ratings(step, [entry.rating])
        steps.append(step)
    for count, step in reversed(list(enumerate(steps, start + 1))):
        number, recorded, rating, other_date = past.log[count - 1]
        if other_date in dates:
            return count
        imported_there = not recorded and first_import in dates
        known_elsewhere = count <= past.delivered or number <= copied_until or imported_there
        plausible = (known_elsewhere or rating.at in dates) and recorded <= held.signed_at
        if plausible and includes(held.history, step):
            return count
    return start
