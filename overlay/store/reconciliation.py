"""Finds which of our ratings are already in a statement that another copy of the store signed.

A history keeps the dates of only some of its ratings. So a rating counts as included if a date
shows it, or if it fits and the other copy can have had it. Any other is added.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from protocols.limits import MAX_DEALINGS
from protocols.records.history import History
from protocols.records.opinions import Remark
from protocols.records.ratings import Rating, Topic
from protocols.records.retraction import standing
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
    acknowledged: Statement | None  # the latest that a majority of the managers committed

    @property
    def delivered(self) -> int:
        """Counts the log's first ratings that a majority of the managers has."""
        return self.base.ratings - self.origin.ratings

    @property
    def pending(self) -> Sequence[Logged]:
        """Returns the rest of the log."""
        return self.log[self.delivered :]

    @property
    def base(self) -> History:
        """Returns the history without the undelivered ratings."""
        signed = self.acknowledged.history if self.acknowledged else self.origin
        return signed if signed.ratings > self.origin.ratings else self.origin


def count_shared(held: Statement, past: Past, copied_until: int) -> int:
    """Counts the log's first ratings that `held` has. IDs up to `copied_until` came in a copy."""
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


def unlogged(
    topic: Topic, history: History, remark: Remark, logged: Sequence[Rating]
) -> Iterator[Rating]:
    """Yields the ratings that came back from the managers, as far as the frames tell them."""
    context, subject = topic
    good_one = Rating(subject, context, 1.0, 0.0)
    bad_one = good_one._replace(score=0.0, cause=remark.cause, lasting=remark.lasting)
    good_left = sum(rating.good for rating in logged)
    left = {True: good_left, False: len(logged) - good_left}
    for frame in standing(history).frames:
        for rating, count in ((good_one, frame.good), (bad_one, frame.ratings - frame.good)):
            missing = max(count - left[rating.good], 0)
            left[rating.good] -= count - missing
            score = frame.total / count if count == frame.ratings else rating.score
            yield from [rating._replace(score=score, at=frame.end)] * min(missing, MAX_DEALINGS)
