"""Sums up what a subject's raters signed, by rater and over time, before any model sees it."""

from heapq import nlargest
from itertools import pairwise
from typing import Annotated, TypedDict

from protocols.records.history_set import HistorySet
from trustnode.fields import Complete, Context, Count, PeerId, Share, Subject, Time, about

MAX_LISTED = 1000  # raters, the latest first; the totals and the timeline cover all
STEPS = 40


class ChainRun(TypedDict):
    good: bool
    length: Count
    start: Time


Chain = Annotated[list[ChainRun], about("The latest runs, oldest first")]


class RaterHistory(TypedDict):
    rater: PeerId
    good: Count
    bad: Count
    mean: Share
    last: Time
    chain: Chain


class TimeStep(TypedDict):
    start: Time
    end: Time
    good: Annotated[float, about(minimum=0)]
    bad: Annotated[float, about(minimum=0)]


class Behaviour(TypedDict):
    subject: Subject
    context: Context
    complete: Complete
    raters: Count
    good: Count
    bad: Count
    timeline: Annotated[
        list[TimeStep], about("Equal steps; older ratings are spread approximately")
    ]
    histories: Annotated[list[RaterHistory], about("Latest first", maxItems=MAX_LISTED)]


def summarise(subject: str, context: str, history_set: HistorySet, complete: bool) -> Behaviour:
    latest = nlargest(MAX_LISTED, history_set, key=lambda rater: (history_set[rater].last, rater))
    return Behaviour(
        subject=subject,
        context=context,
        complete=complete,
        raters=len(history_set),
        good=sum(history.good for history in history_set.values()),
        bad=sum(history.bad for history in history_set.values()),
        timeline=_timeline(history_set),
        histories=[_of_rater(rater, history_set) for rater in latest],
    )


def _of_rater(rater: str, history_set: HistorySet) -> RaterHistory:
    said = history_set[rater]
    chain = [ChainRun(good=run.good, length=run.length, start=run.start) for run in said.chain.runs]
    return RaterHistory(
        rater=rater, good=said.good, bad=said.bad, mean=said.mean, last=said.last, chain=chain
    )


def _timeline(history_set: HistorySet) -> list[TimeStep]:
    """Spreads each frame's ratings evenly over the equal steps of time that it touches."""
    histories = history_set.values()
    if not histories:
        return []
    first = min(history.first for history in histories)
    span = max(history.last for history in histories) - first
    count = STEPS if span else 1
    edges = [first + span * i / count for i in range(count + 1)]
    steps = [TimeStep(start=start, end=end, good=0.0, bad=0.0) for start, end in pairwise(edges)]

    def step_of(at: float) -> int:
        return max(min(int((at - first) / (span or 1) * count), count - 1), 0)

    for history in histories:
        for frame in history.frames:
            touched = steps[step_of(frame.start) : step_of(frame.end) + 1]
            for step in touched:
                step["good"] += frame.good / len(touched)
                step["bad"] += (frame.ratings - frame.good) / len(touched)
    return steps
