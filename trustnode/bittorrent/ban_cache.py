"""Keeps a copy of a node's block list, from which a Guard or the watcher learns who is banned.

The allow list overrules every ban. Long subscriptions are more than a BitTorrent client can hold,
so it gets only those parts of them from which a peer has connected.
"""

import asyncio
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from time import monotonic
from typing import NamedTuple

from attrs import evolve
from cachetools import LRUCache

from overlay.pacing import in_turns, paced
from protocols.addresses import Span, span_named
from protocols.hosts import host_name
from protocols.limits import DAY
from trustnode.blocklists import block_list
from trustnode.blocklists.block_list import BlockList, Rulings, listed_by
from trustnode.blocklists.lists import ListEntry
from trustnode.blocklists.range_map import PrefixMap, cidr_spans, cidrs, overlay
from trustnode.node.node import Node
from trustnode.remote import AsyncRemoteNode
from trustnode.ruling import Ruling

MAX_MET = 10_000  # banned peers that are remembered after they have connected
AT_ONCE = 50  # addresses that are dealt with between two turns of the event loop

AnyNode = Node | AsyncRemoteNode


class _LocalBan(NamedTuple):
    until: float
    reason: str


class _MetPeer(NamedTuple):
    span: Span
    listed_as: str | None
    until: float


class BannedRanges(NamedTuple):
    """BannedRanges are the bans of one moment, for an IP filter. They are quick to compare."""

    layers: tuple[Rulings, ...]  # the allow and deny lists first
    others: frozenset[Span]

    def spans(self) -> list[Span]:
        """Returns disjoint ranges in order. They may be many, so call it on a thread."""
        layers = [((span, one.template.blocked) for span, one in layer) for layer in self.layers]
        merged = overlay(*layers, ((span, True) for span in sorted(self.others)))
        return [span for span, is_banned in paced(merged) if is_banned]


class BanCache:
    def __init__(self, node: AnyNode, context: str | None = None) -> None:
        self.is_known = False  # until the node has given its list, no ban may be lifted
        self._node = node
        self._context = context
        self._refreshing = asyncio.Lock()
        self._reading_lists = asyncio.Lock()
        self._list = BlockList()
        self._entries: list[ListEntry] = []
        self._local = PrefixMap[_LocalBan]()
        self._met: dict[str, _MetPeer] = {}  # by subject, the oldest first
        self._met_ranges = LRUCache[Span, None](MAX_MET)  # of long subscriptions

    @property
    def blocks(self) -> BlockList:
        return self._list

    async def refresh(self) -> bool:
        """Reads the node's block list, and returns whether it has changed.

        If the node is away, it raises TrustnodeError and the bans stand.
        """
        async with self._refreshing:
            began = monotonic()
            earlier, was_known = self._list, self.is_known
            latest = await self._node.block_list(context=self._context)
            await self.read_lists()
            is_local = isinstance(self._node, Node)
            self._list = evolve(latest, listed=self._list.listed) if is_local else latest
            self.is_known = True
            lapsed = [span for span, ban in self._local.items() if ban.until < began]
            for span in lapsed:
                del self._local[span]
            await self._forget_lifted(earlier, lapsed)
            return not was_known or self._list.edition != earlier.edition

    async def read_lists(self) -> None:
        """Reads the allow and deny lists of a node in this process. It never waits for a peer."""
        async with self._reading_lists:
            if isinstance(self._node, Node) and (entries := self._node.lists) != self._entries:
                listed = await asyncio.to_thread(listed_by, entries)
                self._list = evolve(self._list, listed=listed)
                self._entries = entries

    def ban(self, address: str, seconds: float, reason: str) -> None:
        """Bans a range, or an address's whole host, for so long, without telling the node."""
        self._hold(host_name(address), seconds, reason)

    def lift(self, reason_start: str) -> None:
        """Makes the local bans whose reason begins so lapse at the next refresh."""
        for span, ban in list(self._local.items()):
            if ban.reason.startswith(reason_start):
                self._local[span] = ban._replace(until=0.0)

    def allows(self, address: str) -> bool:
        """Says whether the address is on the allow list."""
        span = span_named(address)
        _, ruling = (span and self._list.find(span)) or (span, None)
        return bool(ruling and ruling.listed and not ruling.blocked)

    def add(self, ruling: Ruling) -> None:
        """Applies a ruling that is newer than the copy, until the next refresh."""
        if ruling.blocked and not ruling.listed:
            self._hold(ruling.subject, 0.0, ruling.reason)

    def reason(self, address: str) -> str | None:
        """Returns why the address is banned, if it is. Any thread may ask."""
        span = span_named(address)
        if span is None:
            return None
        _, ruling = self._list.find(span) or (span, None)
        if ruling and (ruling.listed or not ruling.blocked):
            return ruling.reason if ruling.blocked else None
        ban = next(self._local.around(span), ruling)
        return ban.reason if ban else None

    def meet(self, address: str) -> str | None:
        """Returns why a peer that has connected is banned, if it is, and then remembers it."""
        reason = self.reason(address)
        if reason and (span := span_named(address)):
            around, ruling = self._list.find(span) or (span, None)
            met = _MetPeer(span, (ruling.subject or None) if ruling else None, monotonic() + DAY)
            self._met.setdefault(_subject_of(span), met)
            self._forget_oldest()
            if ruling and ruling.subscription:
                self._met_ranges[around] = None
        return reason

    def listed_as(self, address: str) -> str | None:
        """Returns the entry, host or range that bans the address. A subscription has none."""
        span = span_named(address)
        _, ruling = (span and self._list.find(span)) or (span, None)
        return ruling.subject if ruling and ruling.blocked and ruling.subject else None

    def ranges(self) -> BannedRanges:
        """Returns the bans for a client that can hold any range."""
        current = self._list
        if sum(map(len, current.subscribed)) <= block_list.SHORT:
            layers = current.listed, current.rated, *current.subscribed
            return BannedRanges(layers, frozenset(self._local))
        others = frozenset(self._local).union(self._met_ranges)
        return BannedRanges((current.listed, current.rated), others)

    def passing_subjects(self, holds: Callable[[str], bool]) -> set[str]:
        """Returns the bans beyond the list's subjects, for a client that `holds` only some.

        Those are the local bans, and the peers met from a range or subscription that it lacks.
        """
        self._forget_oldest()
        met = self._met.items()
        subjects = {name for name, one in met if not (one.listed_as and holds(one.listed_as))}
        for span in self._local:
            allowed = [
                (at, False)
                for at, one in self._list.listed.within(span)
                if not one.template.blocked
            ]
            for part, is_banned in overlay(allowed, [(span, True)]):
                for cidr in cidr_spans(part) if is_banned else ():
                    subject = _subject_of(cidr)
                    subjects.update([subject] if holds(subject) else _addresses_in(cidr))
        return subjects

    def _hold(self, subject: str, seconds: float, reason: str) -> None:
        if span := span_named(subject):
            ban = _LocalBan(monotonic() + seconds, reason)
            self._local[span] = max(ban, self._local.get(span, ban))

    def _forget_oldest(self) -> None:
        while self._met:
            subject, oldest = next(iter(self._met.items()))
            if len(self._met) <= MAX_MET and monotonic() < oldest.until:
                break
            del self._met[subject]

    async def _forget_lifted(self, earlier: BlockList, lapsed: list[Span]) -> None:
        """Checks the peers met wherever the list differs from the `earlier`, or a ban lapsed."""
        windows = self._list.changes_since(earlier)
        if self._list.subscribed != earlier.subscribed:
            windows = None
            async for span in in_turns(list(self._met_ranges), AT_ONCE):
                if not any(ranges.find(span) for ranges in self._list.subscribed):
                    self._met_ranges.pop(span, None)
        met = list(self._met.items()) if windows is None else self._met_in(windows + lapsed)
        async for subject, one in in_turns(met, AT_ONCE):
            if not self.reason(subject) or self.listed_as(subject) != one.listed_as:
                self._met.pop(subject, None)

    def _met_in(self, windows: list[Span]) -> list[tuple[str, _MetPeer]]:
        if not windows:
            return []
        disjoint = [span for span, _ in overlay((window, True) for window in sorted(windows))]
        ends = [(span.version, span.last) for span in disjoint]
        return [
            (subject, one)
            for subject, one in self._met.items()
            if (place := bisect_left(ends, one.span[:2])) < len(ends)
            and disjoint[place].overlaps(one.span)
        ]


def _subject_of(span: Span) -> str:
    return f"ip:{next(cidrs(span))}"


@lru_cache(maxsize=256)  # a pause of a range is asked for in every round
def _addresses_in(span: Span) -> list[str]:
    """Returns the subject of each address, if the span is small."""
    version, first, last = span
    numbers = range(first, last + 1) if last - first < 256 else ()
    return [_subject_of(Span(version, number, number)) for number in numbers]
