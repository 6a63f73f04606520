"""What subscribed lists block. It ranks below the allow and deny lists, and above ratings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from heapq import merge
from itertools import repeat
from operator import itemgetter
from uuid import uuid4

from attrs import Factory, frozen

from protocols.addresses import Span, span_named
from trustnode.blocking.ranges import Ranges
from trustnode.blocking.ruling import Ruling


@frozen(eq=False, slots=False)
class Subscribed:
    """The lists at one moment. It never changes, so a thread may read it."""

    lists: Mapping[str, Ranges] = Factory(dict)  # by source
    edition: str = Factory(lambda: uuid4().hex)

    def find(self, span: Span) -> tuple[Span, Ruling] | None:
        """The range that holds all of the span, and its list's ruling, which has no subject."""
        for source, ranges in self.lists.items():
            if found := ranges.around(span):
                return found, self._rulings[source]
        return None

    def rule(self, subject: str, span: Span | None = None) -> Ruling | None:
        """The subject's `span` saves parsing it."""
        span = (span or span_named(subject)) if self.lists else None
        found = span and self.find(span)
        return replace(found[1], subject=subject) if found else None

    def spans(self, holes: Iterator[Span]) -> Iterator[tuple[Span, Ruling]]:
        """All that they block outside the holes. Both are disjoint and in order."""
        hole = next(holes, None)
        free = 4, 0  # what lies before this address has been dealt with
        lists = [zip(self.lists[source], repeat(one)) for source, one in self._rulings.items()]
        for (version, first, last), ruling in merge(*lists, key=itemgetter(0)):
            free = max(free, (version, first))
            while free <= (version, last):
                while hole and (hole.version, hole.last) < free:
                    hole = next(holes, None)
                if hole and hole[:2] <= (version, last):
                    stop = hole.first - 1
                    resume = hole.last + 1
                else:
                    stop = last
                    resume = last + 1
                if free[1] <= stop:
                    yield Span(version, free[1], stop), ruling
                free = version, resume

    @cached_property
    def _rulings(self) -> dict[str, Ruling]:
        return {
            source: Ruling("", True, f"it is on the subscribed list {source}", subscription=source)
            for source in self.lists
        }
