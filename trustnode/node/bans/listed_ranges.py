"""Keeps the ranges that the allow and deny lists decide. Only changed entries are applied anew."""

from functools import partial

from overlay.host import Host
from protocols.addresses import Span, span_named
from trustnode.blocklists.block_list import CompactRuling, Rulings, listed_by
from trustnode.blocklists.lists import ListEntry, Lists
from trustnode.blocklists.range_map import overlay

_MANY = 500  # entries that a change touches, from which the whole map is made anew, on a thread


class ListedRanges:
    def __init__(self, lists: Lists, host: Host) -> None:
        self._lists = lists
        self._host = host
        self._ranges: Rulings | None = None
        self._changed: set[Span] = set()
        self._updated_at = lists.clock()
        lists.watchers.append(self._on_change)

    async def current(self) -> Rulings:
        """Returns the same map until something changes. One call must end before the next."""
        before, now = self._updated_at, self._lists.clock()
        for entry in self._lists.expiring(min(before, now), max(before, now)):
            self._on_change(entry)
        changed, self._changed, self._updated_at = self._changed, set(), now
        ranges, self._ranges = self._ranges, None  # so that a cancelled call loses no change
        if ranges is None or sum(1 + ranges.count_in(span) for span in changed) > _MANY:
            ranges = await self._host.offload(partial(listed_by, self._lists.current(now)))
        elif changed:
            ranges = ranges.copy()
            for span in changed:
                ranges.replace(span, self._decided_in(ranges, span, now))
        self._ranges = ranges
        return ranges

    def _on_change(self, entry: ListEntry) -> None:
        if entry.span and len(self._changed) <= _MANY:
            self._changed.add(entry.span)

    def _decided_in(
        self, ranges: Rulings, span: Span, now: float
    ) -> list[tuple[Span, CompactRuling]]:
        """Keeps what narrower entries decide there. The narrowest around it decides the rest."""
        narrower = [
            (piece, ruling)
            for piece, ruling in ranges.overlapping(span)
            if (whole := span_named(ruling.subject))
            and whole.last - whole.first < span.last - span.first
        ]
        entry = self._lists.match("", now, span)
        return list(overlay(narrower, [(span, CompactRuling.of_entry(entry))] if entry else []))
