"""Keeps our bans in a session's IP filter, among the application's own rules.

- libtorrent has one filter, which `set_ip_filter` replaces whole. Our rules carry a flag of their
  own and go only where the application blocks nothing, so taking them out leaves its rules intact.
- An edit reads the filter, changes it and sets it. libtorrent cannot tell whether the application
  has set it in between, so we count those calls, and repeat an edit that one has overtaken.
"""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from itertools import count
from threading import RLock

import libtorrent as lt

from overlay.pacing import paced
from protocols.addresses import Span
from trustnode.bittorrent.guard.rule_edges import (
    EVERYTHING,
    flags_at,
    holding_gil,
    set_flags,
    split_by_rules,
)

TRIES = 3  # of an edit that the application overtakes; in the last, the application waits for it

_BLOCKED = 1
_OURS = 0x7472_7400 | _BLOCKED
_DISCARDED = 0x0100 << 112 | _OURS  # in 100::/64, where no host lives (RFC 6666)
_MARK = Span(6, _DISCARDED, _DISCARDED)  # goes with our rules, so that one probe finds leftovers


class IpFilter:
    """An IpFilter's methods can take seconds, so call them on a thread. They run one at a time."""

    def __init__(self, session: lt.session) -> None:
        self._session = session
        self._editing = RLock()
        self._setting = RLock()
        self._applied: dict[Span, None] = {}
        self._is_new = True
        self._lifted: list[Span] = []  # the latest, which the application's copy may bring back
        self._their_sets = 0
        self._sets_seen = 0  # as of the latest `apply`
        self._is_closed = False
        self._set = session.set_ip_filter
        self._shadowed = vars(session).get("set_ip_filter")
        vars(session)["set_ip_filter"] = self._set_for_application

    @property
    def is_replaced(self) -> bool:
        """Tells, without waiting, whether the application has set the filter since `apply`."""
        return self._sets_seen != self._their_sets

    def apply(self, spans: Iterable[Span]) -> None:
        """Blocks these disjoint spans and no others, also where the application has undone that."""
        with self._editing:
            their_sets = self._their_sets
            if self._is_new:
                self._applied = self._leftovers()
                self._is_new = False
            wanted = dict.fromkeys(paced(spans))
            if wanted:
                wanted[_MARK] = None
            stale = [span for span in paced(self._applied) if span not in wanted]
            if wanted or stale or (self._lifted and self.is_replaced):
                self._edit(partial(self._change, wanted, stale))
            self._sets_seen = their_sets
            self._applied = wanted
            self._lifted = stale or self._lifted

    def forget_peer(self, address: str) -> None:
        """Lifts libtorrent's own ban. It has no call for that, but forgets a filtered peer."""

        def swap_flags(old: int, new: int, rules: lt.ip_filter) -> bool:
            if matches := rules.access(address) == old:
                rules.add_rule(address, address, new)
            return matches

        with self._editing:
            if self._edit(partial(swap_flags, 0, _OURS)):
                self._edit(partial(swap_flags, _OURS, 0))

    def close(self) -> None:
        """Takes our rules out for good, and gives the session its own `set_ip_filter` back."""
        with self._editing:
            try:
                self.apply(())
            finally:
                self._is_closed = True
                attributes = vars(self._session)
                if attributes.get("set_ip_filter") == self._set_for_application:
                    del attributes["set_ip_filter"]
                    if self._shadowed:
                        attributes["set_ip_filter"] = self._shadowed

    def _set_for_application(self, rules: lt.ip_filter) -> None:
        with self._setting:
            self._set(rules)
            self._their_sets += 1

    def _edit(self, change: Callable[[lt.ip_filter], bool]) -> bool:
        """Applies `change` to the rules. Both return whether anything has changed."""
        for attempt in count(1):
            with self._setting if attempt == TRIES else nullcontext():
                their_sets = self._their_sets
                rules, _ = holding_gil(self._session.get_ip_filter)
                changed = not self._is_closed and change(rules)
                with self._setting:
                    if their_sets == self._their_sets:
                        if changed:
                            self._set(rules)
                        break
        return changed

    def _leftovers(self) -> dict[Span, None]:
        """Finds the rules of ours that a session has if it was restored from a saved state."""
        rules, _ = holding_gil(self._session.get_ip_filter)
        if flags_at(rules, 6, _DISCARDED) != _OURS:
            return {}
        parts = split_by_rules(rules, list(EVERYTHING.values()))
        return {part: None for part, flags in parts if flags == _OURS}

    def _change(self, wanted: dict[Span, None], stale: list[Span], rules: lt.ip_filter) -> bool:
        if self.is_replaced:
            stale = stale + self._lifted
            missing = list(wanted)
        else:
            missing = [s for s in paced(wanted) if s not in self._applied or _has_gap(rules, s)]
        for part, flags in split_by_rules(rules, stale):
            if flags == _OURS:
                set_flags(rules, part, 0)
        for part, flags in split_by_rules(rules, missing):
            if not flags & _BLOCKED:
                set_flags(rules, part, _OURS)
        return bool(stale or missing)


def _has_gap(rules: lt.ip_filter, span: Span) -> bool:
    return not all(flags_at(rules, span.version, end) & _BLOCKED for end in {span.first, span.last})
