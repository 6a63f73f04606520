"""What a subject's raters signed, before any model: who they are, and good and bad over time."""

from heapq import nlargest
from itertools import pairwise
from typing import Annotated, TypedDict

from protocols.records.shelf import Shelf
from trustnode.fields import Complete, Context, Count, PeerId, Share, Subject, Time, about

MAX_LISTED = 1000  # raters, the latest first; the totals and the timeline cover all
STEPS = 40


class Run(TypedDict):
    good: bool
    length: Count
    start: Time


Chain = Annotated[list[Run], about("The latest runs, oldest first")]


class RaterHistory(TypedDict):
    rater: PeerId
    good: Count
    bad: Count
    mean: Share
    last: Time
    chain: Chain


class Step(TypedDict):
    start: Time
    end: Time
    good: Annotated[float, about(minimum=0)]
    bad: Annotated[float, about(minimum=0)]


class History(TypedDict):
    subject: Subject
    context: Context
    complete: Complete
    raters: Count
    good: Count
    bad: Count
    timeline: Annotated[list[Step], about("Equal steps; older ratings are spread approximately")]
    histories: Annotated[list[RaterHistory], about("Latest first", maxItems=MAX_LISTED)]


def summarise(subject: str, context: str, shelf: Shelf, complete: bool) -> History:
    latest = nlargest(MAX_LISTED, shelf, key=lambda rater: (shelf[rater].last, rater))
    return History(
        subject=subject,
        context=context,
        complete=complete,
        raters=len(shelf),
        good=sum(history.good for history in shelf.values()),
        bad=sum(history.bad for history in shelf.values()),
        timeline=_timeline(shelf),
        histories=[_of_rater(rater, shelf) for rater in latest],
    )


def _of_rater(rater: str, shelf: Shelf) -> RaterHistory:
    said = shelf[rater]
    chain = [Run(good=run.good, length=run.length, start=run.start) for run in said.chain.runs]
    return RaterHistory(
        rater=rater, good=said.good, bad=said.bad, mean=said.mean, last=said.last, chain=chain
    )


def _timeline(shelf: Shelf) -> list[Step]:
    """Equal steps of time. A frame's ratings are spread evenly over the steps that it touches."""
    histories = shelf.values()
    if not histories:
        return []
    first = min(history.first for history in histories)
    span = max(history.last for history in histories) - first
    count = STEPS if span else 1
    edges = [first + span * i / count for i in range(count + 1)]
    steps = [Step(start=start, end=end, good=0.0, bad=0.0) for start, end in pairwise(edges)]

    def step_of(at: float) -> int:
        return max(min(int((at - first) / (span or 1) * count), count - 1), 0)

    for history in histories:
        for frame in history.frames:
            touched = steps[step_of(frame.start) : step_of(frame.end) + 1]
            for step in touched:
                step["good"] += frame.good / len(touched)
                step["bad"] += (frame.ratings - frame.good) / len(touched)
    return steps
