"""Whom to keep out now: the node's rulings and this session's own, under the lists.

Long subscribed lists would make every edit of the session's filter hold the GIL for long. So they
stay packed, and one of their ranges is closed once a peer from it is seen.
"""

import asyncio
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cachetools import LRUCache

from protocols.addresses import Span, network_of, span_named, span_of
from protocols.hosts import host_of
from trustnode.bittorrent.pacing import in_turns, paced
from trustnode.blocking.briefs import Ban, in_full
from trustnode.blocking.lists import DENY, Entry, layers
from trustnode.blocking.ruling import Ruling
from trustnode.blocking.spans import flatten
from trustnode.blocking.subscribed import Subscribed
from trustnode.blocking.whole_list import SHORT, WholeList

SENTENCE = 3600.0  # seconds that a conviction keeps a host out, whatever its ratings come to


class Listed(NamedTuple):
    """The allow and deny lists, as disjoint spans in order, and the entry that decides each."""

    spans: list[Span]
    entries: list[Entry]

    def overlapping(self, span: Span) -> range:
        """The places of the spans that have an address in common with this one."""
        version, first, last = span
        start = bisect_left(self.spans, (version, first), key=lambda one: (one.version, one.last))
        stop = bisect_right(self.spans, (version, last), key=lambda one: (one.version, one.first))
        return range(start, stop)


class Closed(NamedTuple):
    """What a gate keeps out at one moment. It never changes, so a thread may read it."""

    distrusted: frozenset[Span]
    listed: Listed

    def spans(self) -> list[Span]:
        """They are disjoint. Slow if the lists are long."""
        spans, entries = self.listed
        places = {
            place for span in paced(self.distrusted) for place in self.listed.overlapping(span)
        }
        painted = [(span, True) for span in sorted(self.distrusted)]
        painted += [(spans[place], False) for place in sorted(places)]
        unlisted = [span for span, shows in flatten(paced(painted)) if shows]
        pairs = zip(spans, entries, strict=True)
        return [span for span, entry in paced(pairs) if entry.list == DENY] + unlisted


class Gate:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._blocklist: list[Ban] = []
        self._blocked: dict[Span, str] = {}  # by that list, and why
        self._held: dict[Span, tuple[float, str]] = {}  # besides: until when, and why
        self._sizes: set[int] = set()  # of the spans in those two, which are all CIDR ranges
        self._closed: frozenset[Span] | None = None  # until anything changes
        self._entries: list[Entry] = []
        self._listed = Listed([], [])
        self._subscribed = Subscribed()  # only if they are long
        self._sighted = LRUCache[Span, None](SHORT)  # the ranges of those that are closed

    def convict(self, address: str) -> None:
        self.keep_out(address, SENTENCE, "it sent you corrupt data")

    def keep_out(self, address: str, seconds: float, reason: str) -> None:
        """Its whole host."""
        if network := network_of(address):
            self._hold(span_of(host_of(network) or network), seconds, reason)

    def add(self, ruling: Ruling) -> None:
        """It holds until the next block list, which will have it."""
        if span := _closed_by(ruling):
            self._hold(span, 0.0, ruling.reason)

    def sight(self, address: str) -> bool:
        """True if a long subscribed list has this peer, whose range is then closed."""
        span = span_named(f"ip:{address}") if self._subscribed.lists else None
        if found := span and self._subscribed.find(span):
            self._closed = self._closed if found[0] in self._sighted else None
            self._sighted[found[0]] = None
        return bool(found)

    async def replace(self, blocklist: Iterable[Ban], begun: float) -> None:
        """Take a block list, and keep besides only what still held when it was begun."""
        subscribed = Subscribed()
        if isinstance(blocklist, WholeList):
            subscribed = blocklist.subscribed
            blocklist = blocklist.own
        if subscribed is not self._subscribed:
            self._subscribed = subscribed
            async for span in in_turns(list(self._sighted)):
                if not subscribed.find(span):
                    self._sighted.pop(span, None)
                    self._closed = None
        if (rulings := list(blocklist)) != self._blocklist:
            blocked = {}
            async for ruling in in_turns(map(in_full, rulings)):
                if closed := _closed_by(ruling):
                    blocked[closed] = ruling.reason
                    self._sizes.add(closed.last - closed.first + 1)
            self._blocklist, self._blocked, self._closed = rulings, blocked, None
        held = {span: one for span, one in self._held.items() if one[0] >= begun}
        if len(held) < len(self._held):
            self._held, self._closed = held, None

    async def set_lists(self, entries: list[Entry]) -> bool:
        """True if they have changed. One call at a time."""
        changed = entries != self._entries
        if changed:
            self._listed = await asyncio.to_thread(_flattened, entries)
        self._entries = entries
        return changed

    def closed(self) -> Closed:
        if self._closed is None:
            self._closed = frozenset(self._blocked).union(self._held, self._sighted)
        return Closed(self._closed, self._listed)

    def reason(self, address: str) -> str | None:
        """Why it is kept out, if it is. Any thread may ask, so each table is taken once."""
        listed = self._listed
        blocked = self._blocked
        held = self._held
        network = network_of(address)
        if network is None:
            return None
        version, number, _ = span_of(network)
        if places := listed.overlapping(Span(version, number, number)):
            entry = listed.entries[places[0]]
            return entry.reason if entry.list == DENY else None
        starts = [(number - number % size, size) for size in sorted(self._sizes)]
        around = [Span(version, start, start + size - 1) for start, size in starts]
        if own := next((held[span] for span in around if span in held), None):
            return own[1]
        if found := self._subscribed.find(Span(version, number, number)):
            return found[1].reason
        return next((blocked[span] for span in around if span in blocked), None)

    def _hold(self, span: Span, seconds: float, reason: str) -> None:
        self._sizes.add(span.last - span.first + 1)
        later = self._clock() + seconds, reason
        self._held[span] = max(later, self._held.get(span, later))
        self._closed = None


def _closed_by(ruling: Ruling) -> Span | None:
    return span_named(ruling.subject) if ruling.blocked and not ruling.listed else None


def _flattened(entries: list[Entry]) -> Listed:
    listed = Listed([], [])
    for span, entry in paced(flatten(layers(paced(entries)))):
        listed.spans.append(span)
        listed.entries.append(entry)
    return listed
