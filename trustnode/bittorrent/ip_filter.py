"""Our share of a session's IP filter. Its methods can take seconds, so they are for a thread.

libtorrent has one filter, which `set_ip_filter` replaces whole. Our rules carry a flag of their own
and go only where the host blocks nothing, so they can be taken out without touching its rules.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import libtorrent as lt

from protocols.addresses import Span
from trustnode.bittorrent.filter_copies import Copy
from trustnode.bittorrent.pacing import paced
from trustnode.bittorrent.rule_edges import EVERYTHING, edges_within, text_of
from trustnode.bittorrent.shared_filter import SharedFilter

_BLOCKED = 1
_OURS = 0x7472_7400 | _BLOCKED
_DISCARDED = 0x0100 << 112 | _OURS  # in 100::/64, where no host lives (RFC 6666)
_MARK = Span(6, _DISCARDED, _DISCARDED)  # goes with our rules, so that one look finds leftovers


class Filter:
    def __init__(self, session: lt.session) -> None:
        self._shared = SharedFilter(session)
        self._applied: dict[Span, None] = {}
        self._lifted: list[Span] = []  # the latest, which a copy that the host holds may bring back
        self._host_sets = 0  # as of the latest `apply`

    @property
    def is_replaced(self) -> bool:
        """Whether the host has set the filter since the latest `apply`."""
        return self._host_sets != self._shared.host_sets

    def adopt_leftovers(self) -> None:
        """A session that was restored from a saved state may have rules of ours."""
        copy = self._shared.read()
        if copy.rules.access(text_of(6, _DISCARDED)) == _OURS:
            spans = list(EVERYTHING.values())
            parts = _parts(spans, _edges(copy, spans))
            self._applied = {part: None for part in parts if _flags(copy.rules, part) == _OURS}

    def apply(self, spans: Iterable[Span]) -> None:
        """Block these disjoint spans and no others. Puts back any that the host has replaced."""
        wanted = dict.fromkeys(paced(spans))
        if wanted:
            wanted[_MARK] = None
        stale = [span for span in paced(self._applied) if span not in wanted]
        if wanted or stale or (self._lifted and self.is_replaced):
            self._host_sets = self._shared.edit(lambda copy: self._mend(copy, wanted, stale))
        else:
            self._host_sets = self._shared.host_sets
        self._applied = wanted
        self._lifted = stale or self._lifted

    def lift_ban(self, address: str) -> None:
        """libtorrent has no call for this, but it forgets all about a peer that is filtered."""

        def block(copy: Copy) -> bool:
            if is_open := not copy.rules.access(address):
                copy.rules.add_rule(address, address, _OURS)
            blocked.append(is_open)
            return is_open

        def unblock(copy: Copy) -> bool:
            if is_ours := copy.rules.access(address) == _OURS:
                copy.rules.add_rule(address, address, 0)
            return is_ours

        blocked: list[bool] = []  # by each try
        self._shared.edit(block)
        if blocked[-1]:
            self._shared.edit(unblock)

    def close(self) -> None:
        try:
            self.apply(())
        finally:
            self._shared.close()

    def _mend(self, copy: Copy, wanted: dict[Span, None], stale: list[Span]) -> bool:
        rules = copy.rules
        if self.is_replaced:
            stale = stale + self._lifted
            missing = list(wanted)
        else:
            missing = [s for s in paced(wanted) if s not in self._applied or _has_gap(rules, s)]
        edges = _edges(copy, stale + missing)
        for part in _parts(stale, edges):
            if _flags(rules, part) == _OURS:
                _put(rules, part, 0)
        for part in _parts(missing, edges):
            flags = _flags(rules, part)
            if flags == _OURS or not flags & _BLOCKED:
                _put(rules, part, _OURS)
        return bool(stale or missing)


def _flags(rules: lt.ip_filter, part: Span) -> int:
    return rules.access(text_of(part.version, part.first))


def _put(rules: lt.ip_filter, part: Span, flags: int) -> None:
    rules.add_rule(text_of(part.version, part.first), text_of(part.version, part.last), flags)


def _has_gap(rules: lt.ip_filter, span: Span) -> bool:
    ends = {span.first, span.last}
    return not all(rules.access(text_of(span.version, end)) & _BLOCKED for end in ends)


def _edges(copy: Copy, spans: list[Span]) -> dict[int, list[int]]:
    """By IP version. A single address lies within one rule, wherever the rules begin."""
    ranges = [span for span in paced(spans) if span.first < span.last]
    return {
        version: edges_within(copy, [span for span in ranges if span.version == version])
        for version in EVERYTHING
    }


def _parts(spans: Iterable[Span], edges: dict[int, list[int]]) -> Iterator[Span]:
    """The spans, split so that each part lies within one rule."""

    def split(span: Span) -> Iterator[Span]:
        cuts = edges[span.version]
        inside = cuts[bisect_right(cuts, span.first) : bisect_right(cuts, span.last)]
        for start, stop in pairwise([span.first, *inside, span.last + 1]):
            yield Span(span.version, start, stop - 1)

    return paced(chain.from_iterable(map(split, spans)))
