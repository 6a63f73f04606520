"""Laying the allow and deny lists over what ratings block."""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from uuid import uuid4

from protocols.addresses import Span, span_named, subject_of
from trustnode.blocking.briefs import Ban, in_full
from trustnode.blocking.lists import DENY, Entry, layers
from trustnode.blocking.pacing import paced
from trustnode.blocking.ranges import outside
from trustnode.blocking.ruling import Ruling
from trustnode.blocking.spans import flatten


class Painting:
    """It is kept while neither changes."""

    def __init__(self) -> None:
        self.rulings: list[Ban] = []  # disjoint ranges in order
        self.edition = "empty"  # changes whenever they do
        self._rated: list[Ban] = []
        self._entries: list[Entry] = []
        self._listed: list[tuple[Span, list[Ban]]] = []

    def is_of(self, rated: list[Ban], entries: list[Entry]) -> bool:
        return rated is self._rated and entries == self._entries

    def paint(self, rated: list[Ban], entries: list[Entry]) -> None:
        """For another thread, one call at a time."""
        if entries != self._entries:
            disjoint = paced(flatten(layers(entries)))
            self._listed = [(span, _denied(span, entry)) for span, entry in disjoint]
        rulings = _under(rated, self._listed) if self._listed else rated
        if rulings != self.rulings:
            self.rulings, self.edition = rulings, uuid4().hex
        self._rated, self._entries = rated, entries


def listed(subject: str, entry: Entry) -> Ruling:
    denied = entry.list == DENY
    until = entry.expires if denied else None
    return Ruling(
        subject, denied, entry.reason, None if entry.is_pardon else entry.list, until=until
    )


def _under(rated: list[Ban], entries: list[tuple[Span, list[Ban]]]) -> list[Ban]:
    """Each entry's span is cut out of the rated ones, and its own rulings take that place."""
    rest = rated.copy()
    done = 0
    rulings: list[Ban] = []
    for span, denied in paced(entries):
        start = bisect_left(rest, (span.version, span.first), done, key=lambda r: _span(r)[::2])
        stop = bisect_right(rest, (span.version, span.last), start, key=lambda r: _span(r)[:2])
        rulings += rest[done:start]
        done = start
        if start < stop:
            edges = dict.fromkeys([rest[start], rest[stop - 1]])
            parts = [part for ruling in edges for part in _without(ruling, span)]
            rulings += [part for part in parts if _span(part).last < span.first]
            done = stop - 1
            rest[done:stop] = [part for part in parts if _span(part).first > span.last]
        rulings += denied
    return rulings + rest[done:]


def _without(ruling: Ban, hole: Span) -> list[Ban]:
    networks = [network for span in outside(_span(ruling), [hole]) for network in span.networks()]
    return [replace(in_full(ruling), subject=subject_of(network)) for network in networks]


def _span(ruling: Ban) -> Span:
    span = span_named(ruling.subject)
    assert span, "only addresses are drawn"
    return span


def _denied(span: Span, entry: Entry) -> list[Ban]:
    if entry.list != DENY:
        return []
    subjects = [entry.target] if span == entry.span else map(subject_of, span.networks())
    return [listed(subject, entry) for subject in subjects]
