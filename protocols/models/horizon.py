"""Cuts histories down to recent ratings, for RunTrust's period and FCTrust's time window."""

from math import ceil, inf
from typing import Any

from protocols.limits import MAX_TIME
from protocols.models.base import parameter
from protocols.records.chain import Chain
from protocols.records.history import EMPTY, Frame, History
from protocols.records.history_set import HistorySet
from protocols.records.retraction import without

STEPS = 64  # a horizon moves by this part of its length, so that what follows from it can be kept


def horizon_parameter() -> Any:
    return parameter(0.0, "only the ratings of so many seconds count; 0 is for all", high=MAX_TIME)


def earliest(now: float, horizon: float) -> float:
    """Returns the date from which ratings count: `horizon` seconds ago, less up to one step."""
    if not horizon:
        return -inf
    step = max(horizon / STEPS, 1e-3)
    return (now - horizon) // step * step


def recent(histories: HistorySet, start: float) -> HistorySet:
    """Returns the histories with only the ratings from `start` on."""
    if start <= 0:
        return histories
    latest: dict[float, HistorySet] = histories.derive(recent, dict)  # one copy, not one a step
    found = latest.get(start)
    if found is None:
        cut = {name: since(held, start) for name, held in histories.items()}
        found = HistorySet({name: held for name, held in cut.items() if held.ratings})
        latest.clear()
        latest[start] = found
    return found


def since(history: History, start: float) -> History:
    """Returns the ratings from `start` on. Those of a merged frame count as evenly spread."""
    if history.first >= start:
        return history
    if history.last < start:
        return EMPTY
    good = 0
    bad = 0
    for frame in history.frames:
        older = _older(frame, start)
        older_good = round(older * frame.good / frame.ratings)
        good += older_good
        bad += older - older_good
    good, bad = _by_the_chain(history.chain, start, good, bad)
    return without(history, range(good), range(bad), start)


def _by_the_chain(chain: Chain, start: float, good: int, bad: int) -> tuple[int, int]:
    """Mends an estimate of the good and bad ratings before `start`. Runs know when they began."""
    begun = [run for run in chain.runs if run.start < start]
    if not begun:
        return min(good, chain.folded_good), min(bad, chain.folded_bad)
    older = good + bad
    *ended, last = begun
    good = chain.folded_good + sum([run.length for run in ended if run.good])
    bad = chain.folded_bad + sum([run.length for run in ended if not run.good])
    part = min(max(older - good - bad, 1), last.length)
    return (good + part, bad) if last.good else (good, bad + part)


def _older(frame: Frame, start: float) -> int:
    """Returns how many of the frame's ratings came before `start`."""
    if frame.end < start:
        return frame.ratings
    if frame.start >= start:
        return 0
    return ceil((frame.ratings - 1) * (start - frame.start) / (frame.end - frame.start))
