"""Histories whose ratings do not arrive in the order of their dates.

All of this works on the compressed history, in bounded time. It is exact while each rating has a
frame of its own. Past that, a rating may be placed earlier than its date, and never later.
"""

from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter

from protocols.limits import CLOCK_AHEAD
from protocols.records.chain import Chain, Run
from protocols.records.history import Frame, History, coarsen
from protocols.records.ratings import POSITIVE, RETRACTION, Rating
from protocols.records.retraction import retracted_at


def with_ratings(history: History, ratings: Iterable[Rating]) -> History:
    """Returns the history after these ratings, each at its date, but not before a retraction."""
    for rating in ratings:
        if history.withdrawn_good:
            rating = rating._replace(at=max(rating.at, retracted_at(history)))
        is_late = rating.at < history.last - CLOCK_AHEAD  # by more than clocks jitter
        if is_late and rating.cause != RETRACTION:
            history = _insert(history, rating.score, rating.at)
        else:
            history = history.extend_all([rating])
    return history


def no_later_than(history: History, time: float) -> History:
    """Returns the same ratings, with every later date brought back to `time`."""
    runs = tuple(run._replace(start=min(run.start, time)) for run in history.chain.runs)
    frames = tuple(
        frame._replace(start=min(frame.start, time), end=min(frame.end, time))
        for frame in history.frames
    )
    chain = history.chain._replace(runs=runs)
    return history._replace(last=min(history.last, time), chain=chain, frames=frames)


def _insert(history: History, score: float, at: float) -> History:
    """Puts a rating between two frames, where its place in the chain and its time are known."""
    index = bisect_right(history.frames, at, key=attrgetter("end"))
    before = history.frames[:index]
    after = history.frames[index:]
    at = min(at, after[0].start)
    good = score >= POSITIVE
    position = sum(frame.ratings for frame in before)
    return history._replace(
        ratings=history.ratings + 1,
        good=history.good + good,
        chain=_chain_with(history.chain, position, Run(good, 1, at), after[0].start),
        frames=coarsen((*before, Frame(at, at, 1, int(good), score), *after)),
    )


def _chain_with(chain: Chain, position: int, new: Run, next_time: float) -> Chain:
    """`new` follows `position` ratings, and the rating after it was given at `next_time`."""
    position -= chain.folded_good + chain.folded_bad
    if chain.folded_runs and position <= 0:
        return chain._replace(
            reversals=chain.reversals + (new.good and not chain.folded_good),
            folded_good=chain.folded_good + new.good,
            folded_bad=chain.folded_bad + (not new.good),
        )
    pieces: list[Run] = []
    for run in chain.runs:
        if 0 <= position < run.length:
            rest = Run(run.good, run.length - position, next_time)
            pieces += [run._replace(length=position), new, rest]
        else:
            pieces.append(run)
        position -= run.length
    first, *others = [piece for piece in pieces if piece.length]
    chain = chain._replace(runs=(first,), reversals=chain.folded_runs)
    for piece in others:
        chain = chain.extend(piece.good, piece.start, piece.length)
    return chain
