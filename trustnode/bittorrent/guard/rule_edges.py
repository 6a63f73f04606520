"""Finds where the rules of an `ip_filter` begin. It sleeps, so it is for a thread.

Only `export_filter` lists rules. It lists them all at once, and holds the GIL some twenty times as
long as a copy does. So a large filter is cut down to portions, and those are exported. A filter
does not tell its size, so the time that a copy takes decides the portions, but never the answer.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import pairwise
from socket import AF_INET, AF_INET6, inet_pton
from time import sleep, thread_time
from typing import TypeVar

import libtorrent as lt

from overlay.pacing import paced
from protocols.addresses import Span
from trustnode.blocklists.range_map import spelled

T = TypeVar("T")

EVERYTHING = {4: Span(4, 0, 2**32 - 1), 6: Span(6, 0, 2**128 - 1)}
SMALL = 0.001  # seconds in which a filter is copied if it can be exported at once
FEW = 1024  # addresses, which cannot hold too many rules


def holding_gil(call: Callable[[], T]) -> tuple[T, float]:
    """Makes a call that `paced` cannot divide, and then leaves the GIL to others for as long.

    Returns its result, and the seconds that it took.
    """
    began = thread_time()
    result = call()
    seconds = thread_time() - began
    sleep(seconds)
    return result, seconds


def flags_at(rules: lt.ip_filter, version: int, address: int) -> int:
    return rules.access(spelled(version, address))


def set_flags(rules: lt.ip_filter, span: Span, flags: int) -> None:
    version, first, last = span
    if first <= last:
        rules.add_rule(spelled(version, first), spelled(version, last), flags)


def split_by_rules(rules: lt.ip_filter, spans: list[Span]) -> Iterator[tuple[Span, int]]:
    """Yields the spans in parts that each lie within one rule, with the flags of that rule."""
    ranges = sorted(span for span in paced(spans) if span.first < span.last)
    edges = {v: _edges_within(rules, [r for r in ranges if r.version == v]) for v in EVERYTHING}
    for version, first, last in paced(spans):
        cuts = edges[version]
        inside = cuts[bisect_right(cuts, first) : bisect_right(cuts, last)]
        for start, stop in paced(pairwise([first, *inside, last + 1])):
            yield Span(version, start, stop - 1), flags_at(rules, version, start)


def _edges_within(rules: lt.ip_filter, spans: list[Span]) -> list[int]:
    """Returns where rules begin in these sorted spans of one IP version, and a few more places."""
    if not spans:
        return []
    version = spans[0].version
    portion, _ = holding_gil(lambda: _copy(rules))
    set_flags(portion, EVERYTHING[4 if version == 6 else 6], 0)
    free = 0
    for span in paced(spans):
        set_flags(portion, Span(version, free, span.first - 1), 0)
        free = max(free, span.last + 1)
    set_flags(portion, Span(version, free, EVERYTHING[version].last), 0)
    return list(_export(portion, Span(version, spans[0].first, free - 1)))


def _export(portion: lt.ip_filter, span: Span) -> Iterator[int]:
    """Yields the edges of a portion that has no rules outside the span, and uses it up."""
    version, first, last = span
    other, seconds = holding_gil(lambda: _copy(portion))
    if seconds > SMALL and last - first > FEW:
        middle = (first + last) // 2
        lower = Span(version, first, middle)
        upper = Span(version, middle + 1, last)
        holding_gil(lambda: set_flags(portion, upper, 0))
        holding_gil(lambda: set_flags(other, lower, 0))
        yield from _export(portion, lower)
        yield from _export(other, upper)
        return
    yield first
    family = AF_INET if version == 4 else AF_INET6
    for rule in paced(portion.export_filter()[version == 6]):
        if first < (edge := int.from_bytes(inet_pton(family, rule[0]))) <= last:
            yield edge


def _copy(rules: lt.ip_filter) -> lt.ip_filter:
    holder = lt.session_params()  # the bindings have no other way to copy a filter
    holder.ip_filter = rules
    return holder.ip_filter
