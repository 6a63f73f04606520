"""Where the rules of an `ip_filter` begin, read in portions. It sleeps, so it is for a thread.

`export_filter` alone lists rules, all at once, and holds the GIL for some twenty times as long as a
copy does. So a large filter is cut down to portions, and those are exported. A filter does not tell
its size: the time that a copy takes stands in for it. That decides the portions, never the answer.
"""

import socket
from collections.abc import Iterator
from time import sleep

from protocols.addresses import Span
from trustnode.bittorrent.filter_copies import Copy, copy_of
from trustnode.bittorrent.pacing import paced

EVERYTHING = {4: Span(4, 0, 2**32 - 1), 6: Span(6, 0, 2**128 - 1)}
SMALL = 0.001  # seconds in which a filter is copied if it can be exported at once
FEW = 1024  # addresses, which cannot hold too many rules

_FAMILIES = {4: (socket.AF_INET, 4), 6: (socket.AF_INET6, 16)}  # and the bytes of an address


def text_of(version: int, number: int) -> str:
    family, size = _FAMILIES[version]
    return socket.inet_ntop(family, number.to_bytes(size))


def edges_within(whole: Copy, spans: list[Span]) -> list[int]:
    """Where rules begin in these spans of one IP version, in order, and a few more addresses."""
    if not spans:
        return []
    version = spans[0].version
    portion = copy_of(whole)
    _blank(portion, EVERYTHING[4 if version == 6 else 6])
    spans = sorted(spans)
    free = 0
    for span in paced(spans):
        _blank(portion, Span(version, free, span.first - 1))
        free = max(free, span.last + 1)
    _blank(portion, Span(version, free, EVERYTHING[version].last))
    return list(_edges(portion, Span(version, spans[0].first, free - 1)))


def _edges(portion: Copy, span: Span) -> Iterator[int]:
    """The portion has no rules outside the span, and is used up."""
    version, first, last = span
    other = copy_of(portion)
    if other.cost > SMALL and last - first > FEW:
        middle = (first + last) // 2
        lower = Span(version, first, middle)
        upper = Span(version, middle + 1, last)
        _blank(portion, upper)
        sleep(other.cost)
        _blank(other, lower)
        sleep(other.cost)
        yield from _edges(Copy(portion.rules, other.cost), lower)
        yield from _edges(other, upper)
        return
    yield first
    family, _ = _FAMILIES[version]
    for rule in paced(portion.rules.export_filter()[version == 6]):
        if first < (edge := int.from_bytes(socket.inet_pton(family, rule[0]))) <= last:
            yield edge


def _blank(portion: Copy, span: Span) -> None:
    version, first, last = span
    if first <= last:
        portion.rules.add_rule(text_of(version, first), text_of(version, last), 0)
