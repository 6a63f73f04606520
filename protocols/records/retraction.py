"""Histories whose rater has taken its ratings back.

Nothing ever leaves a history. A retraction is one more rating, a neutral one, and the history then
counts how many of its first good and first bad ratings are withdrawn, that one included.
"""

from collections.abc import Iterable, Iterator

from protocols.errors import InvalidInput
from protocols.limits import MAX_RETRACTED
from protocols.records.chain import Chain, Run
from protocols.records.history import EMPTY, Frame, History
from protocols.records.ratings import POSITIVE, RETRACTION, Rating, Topic

_NONE = range(0)


def retraction_of(topic: Topic, history: History) -> Rating | None:
    """Returns the rating that takes back all of these, dated like the last, if any stands."""
    if history.ratings == history.withdrawn_good + history.withdrawn_bad:
        return None
    if history.ratings > MAX_RETRACTED:
        raise InvalidInput(f"over {MAX_RETRACTED:,} ratings of one subject cannot be retracted")
    context, subject = topic
    return Rating(subject, context, POSITIVE, history.last, cause=RETRACTION)


def standing(history: History) -> History:
    """Returns the ratings since the latest retraction. They judge the subject."""
    if not history.withdrawn_good:
        return history
    return without(history, range(history.withdrawn_good), range(history.withdrawn_bad))


def as_said(history: History) -> History:
    """Returns the ratings as if none had been taken back. They judge the rater."""
    if not history.withdrawn_good:
        return history
    return without(history, range(history.withdrawn_good - 1, history.withdrawn_good), _NONE)


def retracted_at(history: History) -> float:
    """Returns the earliest date at which a rating still comes after the latest retraction."""
    left = history.withdrawn_good + history.withdrawn_bad
    for frame in history.frames if left else ():
        left -= frame.ratings
        if left <= 0:
            return frame.end
    return 0.0


def without(history: History, good: range, bad: range, start: float = 0.0) -> History:
    """Takes out the good and bad ratings with these numbers, exactly until frames merge.

    What is left of the chain begins no earlier than `start`.
    """
    old = history.frames
    goods = _left([frame.good for frame in old], good)
    bads = _left([frame.ratings - frame.good for frame in old], bad)
    frames = tuple(
        _shrunk(*sizes) for sizes in zip(old, goods, bads, strict=True) if any(sizes[1:])
    )
    if not frames:
        return EMPTY
    latest = frames[-1]
    return History(
        ratings=history.ratings - len(good) - len(bad),
        good=history.good - len(good),
        last=latest.end,
        score=latest.total / latest.ratings,
        place=history.place,
        chain=_chain_without(history, good, bad, max(frames[0].start, start)),
        frames=frames,
    )


def _left(counts: Iterable[int], dropped: range) -> Iterator[int]:
    """Yields what remains of each count, when all that they count is numbered in turn."""
    first = 0
    for count in counts:
        yield count - len(range(max(first, dropped.start), min(first + count, dropped.stop)))
        first += count


def _shrunk(frame: Frame, good: int, bad: int) -> Frame:
    if good + bad == frame.ratings:
        return frame
    share = good / frame.good if frame.good else bad / frame.ratings
    total = min(max(share * frame.total, POSITIVE * good), good + POSITIVE * bad)
    return frame._replace(ratings=good + bad, good=good, total=total)


def _chain_without(history: History, good: range, bad: range, first: float) -> Chain:
    old = history.chain
    folded = Run(True, old.folded_good, first), Run(False, old.folded_bad, first)
    runs = [*folded, *old.runs]
    goods = _left([run.length * run.good for run in runs], good)
    bads = _left([run.length * (not run.good) for run in runs], bad)
    lengths = [sum(left) for left in zip(goods, bads, strict=True)]
    chain = Chain()
    for run, length in zip(runs, lengths, strict=True):
        chain = chain.extend(run.good, max(run.start, first), length)
    folded_turns = max(min(old.folded_runs, 2 * min(lengths[:2])) - 2, 0)
    return chain._replace(reversals=chain.reversals + folded_turns * bool(chain.folded_runs))
