"""What a subject's raters signed, before any model: who they are, and good and bad over time."""

from collections.abc import Collection
from heapq import nlargest
from typing import Any

from protocols.records.history import History
from protocols.records.shelf import Shelf

MAX_LISTED = 1000  # raters, the latest first; the totals and the timeline cover all
STEPS = 40


def summarise(shelf: Shelf) -> dict[str, Any]:
    latest = nlargest(MAX_LISTED, shelf, key=lambda rater: (shelf[rater].last, rater))
    return {
        "raters": len(shelf),
        "good": sum(history.good for history in shelf.values()),
        "bad": sum(history.bad for history in shelf.values()),
        "timeline": _timeline(shelf.values()),
        "histories": [_history(rater, shelf[rater]) for rater in latest],
    }


def _history(rater: str, history: History) -> dict[str, Any]:
    return {
        "rater": rater,
        "good": history.good,
        "bad": history.bad,
        "mean": history.mean,
        "last": history.last,
        "chain": [run._asdict() for run in history.chain.runs],
    }


def _timeline(histories: Collection[History]) -> list[dict[str, float]]:
    """Equal steps of time. A frame's ratings are spread evenly over the steps that it touches."""
    if not histories:
        return []
    first = min(history.first for history in histories)
    span = max(history.last for history in histories) - first
    count = STEPS if span else 1
    edges = [first + span * i / count for i in range(count + 1)]
    steps = [
        {"start": edges[i], "end": edges[i + 1], "good": 0.0, "bad": 0.0} for i in range(count)
    ]

    def step_of(at: float) -> int:
        return max(min(int((at - first) / (span or 1) * count), count - 1), 0)

    for history in histories:
        for frame in history.frames:
            touched = steps[step_of(frame.start) : step_of(frame.end) + 1]
            for step in touched:
                step["good"] += frame.good / len(touched)
                step["bad"] += (frame.ratings - frame.good) / len(touched)
    return steps
