"""Keeps a copy of a node's block list, from which a Guard or the watcher learns who is banned.

The allow list overrules every ban. Long subscriptions are more than a BitTorrent client can hold,
so it gets only those parts of them from which a peer has connected.
"""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from attrs import evolve
from cachetools import LRUCache, TTLCache

from overlay.pacing import in_turns, paced
from protocols.addresses import Span, span_named
from protocols.hosts import host_name
from protocols.limits import DAY
from trustnode.blocklists import block_list
from trustnode.blocklists.block_list import BlockList, Rulings, listed_by
from trustnode.blocklists.lists import ListEntry
from trustnode.blocklists.range_map import PrefixMap, cidrs, overlay
from trustnode.node.node import Node
from trustnode.remote import AsyncRemoteNode
from trustnode.ruling import Ruling

MAX_MET = 10_000  # banned peers that are remembered after they have connected
AT_ONCE = 50  # addresses that are dealt with between two turns of the event loop

AnyNode = Node | AsyncRemoteNode


class _LocalBan(NamedTuple):
    until: float
    reason: str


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
        self._met: TTLCache[str, str | None] = TTLCache(MAX_MET, DAY)  # each with its `listed_as`
        self._met_ranges = LRUCache[Span, None](MAX_MET)  # of long subscriptions
        self._named: tuple[str, set[str]] = "", set()  # an edition of the list, and its subjects

    async def refresh(self) -> bool:
        """Reads the node's block list, and returns whether it has changed.

        If the node is away, it raises TrustnodeError and the bans stand.
        """
        async with self._refreshing:
            began = monotonic()
            earlier = self._list.edition if self.is_known else None
            latest = await self._node.block_list(context=self._context)
            await self.read_lists()
            is_local = isinstance(self._node, Node)
            self._list = evolve(latest, listed=self._list.listed) if is_local else latest
            self.is_known = True
            lapsed = [span for span, ban in self._local.items() if ban.until < began]
            for span in lapsed:
                del self._local[span]
            if (has_changed := self._list.edition != earlier) or lapsed:
                await self._forget_lifted()
            return has_changed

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
            self._met.setdefault(_subject_of(span), (ruling.subject or None) if ruling else None)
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

    async def subjects(self, holds: Callable[[str], bool]) -> set[str]:
        """Returns the bans for a client that `holds` only some subjects, such as single addresses.

        In place of a range that it cannot hold, it gets the convicted hosts and the peers met.
        """
        own = self._list.without_subscriptions()
        if own.edition != self._named[0]:
            self._named = own.edition, await asyncio.to_thread(_subjects_of, own)
        met = [name for name, entry in self._met.items() if not (entry and holds(entry))]
        local = filter(self.reason, (one for span in self._local for one in _split(span, holds)))
        return set(filter(holds, [*self._named[1], *met, *local]))

    def _hold(self, subject: str, seconds: float, reason: str) -> None:
        if span := span_named(subject):
            ban = _LocalBan(monotonic() + seconds, reason)
            self._local[span] = max(ban, self._local.get(span, ban))

    async def _forget_lifted(self) -> None:
        async for subject, entry in in_turns(list(self._met.items()), AT_ONCE):
            if not self.reason(subject) or self.listed_as(subject) != entry:
                self._met.pop(subject, None)
        async for span in in_turns(list(self._met_ranges), AT_ONCE):
            if not any(ranges.find(span) for ranges in self._list.subscribed):
                self._met_ranges.pop(span, None)


def _subject_of(span: Span) -> str:
    return f"ip:{next(cidrs(span))}"


def _split(span: Span, holds: Callable[[str], bool]) -> list[str]:
    """Returns a local ban's subject, or each address of a small range that the client refuses."""
    subject = _subject_of(span)
    if holds(subject) or span.last - span.first > 255:
        return [subject]
    return [_subject_of(Span(span.version, one, one)) for one in range(span.first, span.last + 1)]


def _subjects_of(own: BlockList) -> set[str]:
    """Returns the list's subjects, and the convicted hosts within its ranges."""
    subjects: set[str] = set()
    for span, ruling in paced(own.spans()):
        subjects.update(f"ip:{cidr}" for cidr in cidrs(span))
        for host in ruling.hosts:
            if (inner := span_named(host)) and span.first <= inner.first <= inner.last <= span.last:
                subjects.add(host)
    return subjects
