"""Our share of a session's IP filter.

libtorrent has one filter, which `set_ip_filter` replaces whole. Our rules carry a flag of their own
and go only where the host blocks nothing, so they can be taken out without touching its rules.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from ipaddress import ip_address
from itertools import pairwise

import libtorrent as lt

from trustnode.blocking.addresses import Span

_BLOCKED = 1
_OURS = 0x7472_7400 | _BLOCKED


class Filter:
    def __init__(self, session: lt.session) -> None:
        self._session = session
        rules = session.get_ip_filter()
        self._applied = {  # a session that was restored from a saved state may have some
            _span(first, last) for first, last in _ranges(rules) if rules.access(first) == _OURS
        }

    def apply(self, wanted: set[Span]) -> None:
        """Block these disjoint spans and no others. Puts back any that the host has replaced."""
        if not (wanted or self._applied):
            return
        rules = self._session.get_ip_filter()
        stale = self._applied - wanted
        missing = [s for s in wanted if s not in self._applied or _has_gap(rules, s)]
        if stale or missing:
            cuts = _cuts(rules) if any(s.first < s.last for s in (*stale, *missing)) else []
            for first, last in _parts(stale, cuts):
                if rules.access(first) == _OURS:
                    rules.add_rule(first, last, 0)
            for first, last in _parts(missing, cuts):
                if not rules.access(first) & _BLOCKED:
                    rules.add_rule(first, last, _OURS)
            self._session.set_ip_filter(rules)
        self._applied = wanted

    def lift_ban(self, address: str) -> None:
        """libtorrent has no call for this, but it forgets all about a peer that is filtered."""
        rules = self._session.get_ip_filter()
        if not rules.access(address):
            for flags in (_OURS, 0):
                rules.add_rule(address, address, flags)
                self._session.set_ip_filter(rules)


def _has_gap(rules: lt.ip_filter, span: Span) -> bool:
    return not all(rules.access(str(end)) & _BLOCKED for end in set(span.ends()))


def _ranges(rules: lt.ip_filter) -> list[tuple[str, str]]:
    return [rule[:2] for family in rules.export_filter() for rule in family]


def _span(first: str, last: str) -> Span:
    return Span(ip_address(first).version, int(ip_address(first)), int(ip_address(last)))


def _cuts(rules: lt.ip_filter) -> list[str]:
    """Where each rule starts, in order."""
    return [first for first, _ in _ranges(rules)]


def _place(text: str) -> tuple[int, int]:
    return ip_address(text).version, int(ip_address(text))


def _parts(spans: Iterable[Span], cuts: list[str]) -> Iterator[tuple[str, str]]:
    """The spans, split so that each part lies within one rule."""
    for version, first, last in spans:
        low, high = (bisect_right(cuts, (version, end), key=_place) for end in (first, last))
        starts = [first, *(_place(cut)[1] for cut in cuts[low:high]), last + 1]
        for start, stop in pairwise(starts):
            one, other = Span(version, start, stop - 1).ends()
            yield str(one), str(other)
