"""Editing a session's IP filter from a thread, without undoing what the host sets meanwhile.

An edit reads the filter, changes it and sets it whole, and libtorrent cannot tell whether someone
else has set it in between. So the host's calls of `set_ip_filter` on this session are counted.
"""

from collections.abc import Callable
from contextlib import nullcontext
from threading import RLock

import libtorrent as lt

from trustnode.bittorrent.filter_copies import LARGE, Copy, timed_copy

TRIES = 3  # of an edit that the host overtakes; in the last, the host waits for it


class SharedFilter:
    def __init__(self, session: lt.session) -> None:
        self.host_sets = 0
        self._session = session
        self._lock = RLock()
        self._cost: float | None = None  # of the latest read
        self._set = session.set_ip_filter
        self._hosts_own = vars(session).get("set_ip_filter")
        vars(session)["set_ip_filter"] = self._set_for_host

    def close(self) -> None:
        attributes = vars(self._session)
        if attributes.get("set_ip_filter") == self._set_for_host:
            del attributes["set_ip_filter"]
            if self._hosts_own:
                attributes["set_ip_filter"] = self._hosts_own

    def read(self) -> Copy:
        copy = timed_copy(self._session.get_ip_filter, self._cost)
        self._cost = copy.cost
        return copy

    def edit(self, change: Callable[[Copy], bool]) -> int:
        """`change` says whether it changed anything. Returns the `host_sets` that it has seen."""
        tries = 0
        while True:
            tries += 1
            with self._lock if tries == TRIES else nullcontext():
                with self._lock:
                    seen = self.host_sets
                copy = self.read()
                changed = change(copy)
                with self._lock:
                    if seen == self.host_sets:
                        if changed:
                            self._set(copy.rules)
                        return seen

    def _set_for_host(self, rules: lt.ip_filter) -> None:
        with self._lock:
            self._set(rules)
            self.host_sets += 1
            if self._cost is not None and self._cost <= LARGE:
                self._cost = None
