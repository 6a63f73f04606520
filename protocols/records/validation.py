"""Checks, for a manager, that ratings could have made a history, and from the one before."""

from collections.abc import Iterable
from itertools import accumulate
from math import isclose

from protocols.limits import MAX_FRAMES, MAX_PERIODS, MAX_RATINGS, MAX_TIME
from protocols.records.chain import period_count
from protocols.records.history import Frame, History
from protocols.records.ratings import POSITIVE

_ROUNDING = 1e-6  # of a sum of scores, relative


def possible(history: History) -> bool:
    """Returns whether chain and frames agree in counts, times and scores. NaN never does."""
    return (
        0 < history.ratings <= MAX_RATINGS
        and 0 <= history.score <= 1
        and 0 <= history.place <= 1
        and _frames_possible(history)
        and _chain_possible(history)
        and _chain_matches_frames(history)
    )


def follows(old: History, new: History) -> bool:
    """Returns whether `new` is `old` with only ratings added (manChain, RunTrust's Algorithm 2)."""
    gap = new.ratings - old.ratings
    if gap <= 0:
        return new == old
    if gap == 1:
        extended = old.extend(new.score, new.last)
        return (extended.chain, extended.frames) == (new.chain, new.frames)
    return not old.ratings or (_chain_follows(old, new) and _frames_follow(old, new))


def fills_in(old: History, new: History) -> bool:
    """Returns whether `new` is `old` with ratings added at any dates.

    Up to each frame of `old`, and from each on, `new` has no fewer good and no fewer bad ratings.
    So none was taken out, turned or moved.
    """
    if new.ratings <= old.ratings or new.chain.reversals < old.chain.reversals:
        return False
    return all(
        _covers((f for f in new.frames if f.start <= frame.end), old.frames[: index + 1])
        and _covers((f for f in new.frames if f.end >= frame.start), old.frames[index:])
        for index, frame in enumerate(old.frames)
    )


def includes(new: History, old: History) -> bool:
    """Returns whether all the ratings of `old` may be among those of `new`."""
    return follows(old, new) or fills_in(old, new)


def _covers(frames: Iterable[Frame], others: Iterable[Frame]) -> bool:
    return all(ours >= theirs for ours, theirs in zip(_sums(frames), _sums(others), strict=True))


def _sums(frames: Iterable[Frame]) -> tuple[int, int]:
    counts = [(frame.good, frame.ratings - frame.good) for frame in frames]
    return sum(good for good, _ in counts), sum(bad for _, bad in counts)


def _frames_possible(history: History) -> bool:
    frames = history.frames
    if len(frames) != min(history.ratings, MAX_FRAMES):
        return False
    time, count = 0.0, 0
    for start, end, ratings, good, total in frames:
        most = (good + POSITIVE * (ratings - good)) * (1 + _ROUNDING)
        if not (time <= start <= end and good <= ratings and POSITIVE * good <= total <= most):
            return False
        if ratings < 2 and not (ratings and start == end and total <= 1):
            return False
        time, count = end, count + ratings
    newest = (time, time, 1, history.score >= POSITIVE, history.score)
    return time <= MAX_TIME and count == history.ratings and frames[-1] == newest


def _chain_possible(history: History) -> bool:
    chain = history.chain
    runs, folded = chain.runs, chain.folded_runs
    if not runs or folded < 0 or runs[-1].good != (history.score >= POSITIVE):
        return False
    time = history.first
    for _, length, start in runs:
        if not (length and time <= start <= history.last):
            return False
        time = start
    if not folded:
        whole = chain.folded_good == chain.folded_bad == 0 and runs[0].start == history.first
        return whole and period_count(runs) <= MAX_PERIODS
    return (
        runs[0].good
        and period_count(runs) == MAX_PERIODS
        and chain.folded_bad >= (folded + 1) // 2
        and (chain.folded_good >= folded // 2 if folded > 1 else chain.folded_good == 0)
    )


def _chain_matches_frames(history: History) -> bool:
    """Wherever a frame ends within the runs, both count the same good ratings so far."""
    chain = history.chain
    if not chain.reversals:
        return True  # one run, and its totals were checked
    runs = iter(chain.runs)
    folded = run_end = chain.folded_good + chain.folded_bad
    run_good, is_good = chain.folded_good, False
    ratings = good = 0
    for frame in history.frames:
        ratings, good = ratings + frame.ratings, good + frame.good
        while run_end < ratings:
            is_good, length, _ = next(runs)
            run_end, run_good = run_end + length, run_good + is_good * length
        if ratings >= folded and good != run_good - is_good * (run_end - ratings):
            return False
    return True


def _chain_follows(old: History, new: History) -> bool:
    """Closed runs are unchanged or folded, the open one only grew, and later ones began later."""
    before, after = old.chain, new.chain
    dropped = after.folded_runs - before.folded_runs
    if dropped < 0 or after.reversals < before.reversals:
        return False
    folded, kept = before.runs[:dropped], before.runs[dropped:]
    good = before.folded_good + sum(run.length for run in folded if run.good)
    bad = before.folded_bad + sum(run.length for run in folded if not run.good)
    if any(run.start < old.last for run in after.runs[len(kept) :]):
        return False
    if not kept:
        return after.folded_good >= good and after.folded_bad >= bad
    was, now = kept[-1], after.runs[len(kept) - 1]
    return (
        (after.folded_good, after.folded_bad) == (good, bad)
        and after.runs[: len(kept) - 1] == kept[:-1]
        and (now.good, now.start) == (was.good, was.start)
        and now.length >= was.length
    )


def _frames_follow(old: History, new: History) -> bool:
    """Frames only merge, so each cut through the old ratings is a cut that the old frames had."""
    cuts = {ratings: rest for ratings, *rest in _cuts(old)}
    for ratings, good, end, total in _cuts(new):
        if ratings > old.ratings:
            grew = good >= old.good and ratings - good >= old.bad and end >= old.last
            return grew and new.first == old.first
        cut = cuts.get(ratings)
        if cut is None or cut[:2] != [good, end] or not isclose(cut[2], total, rel_tol=_ROUNDING):
            return False
    return False


def _cuts(history: History) -> list[tuple[int, int, float, float]]:
    """Returns, for each frame's end, the ratings and good ones so far, the time, and their sum."""
    _, ends, ratings, good, totals = zip(*history.frames, strict=True)
    return list(zip(accumulate(ratings), accumulate(good), ends, accumulate(totals), strict=True))
