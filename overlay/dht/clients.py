"""The clients that use this node. They are in no routing table, so only their links show them."""

from collections.abc import Callable

from cachetools import FIFOCache

from overlay import limits
from overlay.transport.links import Link

_SILENCE = limits.CONTACT_SILENCE + 60.0  # by then a running client has pinged us


class Clients:
    def __init__(self, now: Callable[[], float]) -> None:
        self.have_come = False  # also in an earlier run
        self._now = now
        self._links = FIFOCache[bytes, Link](limits.MAX_LINKS)

    def heard(self, link: Link) -> bool:
        """True if it is the only one, and has just come."""
        first = not self._links
        self.have_come = True
        self._links.pop(link.contact.id, None)
        self._links[link.contact.id] = link
        return first

    def left(self, peer: bytes) -> None:
        self._links.pop(peer, None)

    def present(self) -> list[Link]:
        """The one heard last comes last."""
        since = self._now() - _SILENCE
        while self._links and (oldest := next(iter(self._links.values()))).heard < since:
            self.left(oldest.contact.id)
        return list(self._links.values())
