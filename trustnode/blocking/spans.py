"""Overlapping ranges of addresses, made disjoint."""

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from typing import TypeVar

from protocols.addresses import Span

T = TypeVar("T")

_FAMILY = 1 << 129  # more numbers than either IP version has addresses


def flatten(layers: Iterable[tuple[Span, T]]) -> Iterator[tuple[Span, T]]:
    """Disjoint spans in order, IPv4 first. Where layers overlap, the later one shows.

    It keeps few new objects alive, since many bring on a garbage collection that stops all threads.
    """
    ordered = list(layers)
    starts = [_edges(span)[0] for span, _ in ordered]
    ends = [_edges(span)[1] for span, _ in ordered]
    waiting = sorted(range(len(ordered)), key=starts.__getitem__, reverse=True)
    covering: list[int] = []  # a heap of negated layers
    shown = None  # the layer on top, which has been since `since`
    since = 0
    for edge in sorted({*starts, *ends}):
        while waiting and starts[waiting[-1]] == edge:
            heappush(covering, -waiting.pop())
        while covering and ends[-covering[0]] <= edge:
            heappop(covering)
        top = -covering[0] if covering else None
        if top != shown:
            if shown is not None:
                whole, value = ordered[shown]
                part = Span(whole.version, since % _FAMILY, edge % _FAMILY - 1)
                yield whole if part == whole else part, value
            shown, since = top, edge


def _edges(span: Span) -> tuple[int, int]:
    """Where it starts and ends on one line of numbers, which has IPv4 before IPv6."""
    base = span.version * _FAMILY
    return base + span.first, base + span.last + 1
