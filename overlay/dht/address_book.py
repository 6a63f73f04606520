"""Notes where peers were last seen, servers and clients alike, so that they can be called again."""

from collections.abc import Callable, Iterable
from math import inf

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import Scope
from overlay.transport.contact import Contact, contact_from_hex

SavedBook = list[tuple[str, bool, float]]  # a contact in hex, whether we met it there, and when


@define
class BookEntry:
    contact: Contact
    seen: float  # by the wall clock
    called: float = -inf  # by the loop's clock, as is the next
    missed_since: float | None = None


class AddressBook:
    """A peer may have an address on our LAN and one outside. Hearsay pushes out only hearsay."""

    def __init__(self, time: Callable[[], float]) -> None:
        self._time = time
        self._met = FIFOCache[tuple[bytes, Scope], BookEntry](limits.MAX_ADDRESS_BOOK)
        self._told = FIFOCache[tuple[bytes, Scope], BookEntry](limits.MAX_ADDRESS_BOOK)
        self._barred = FIFOCache[bytes, None](limits.MAX_LINKS)

    def entries(self) -> list[BookEntry]:
        return [*self._met.values(), *self._told.values()]

    def met(self, contact: Contact) -> None:
        key = _key_of(contact)
        self._barred.pop(contact.id, None)
        self._met[key] = BookEntry(contact, self._time())
        if (told := self._told.get(key)) and told.contact.wire == contact.wire:
            del self._told[key]

    def told(self, contact: Contact) -> bool:
        """Notes where another peer sees the contact. Returns whether that is news."""
        key = _key_of(contact)
        for entry in (self._met.get(key), self._told.get(key)):
            if entry and entry.contact.wire == contact.wire:
                entry.seen = self._time()
                return False
        if contact.id in self._barred:
            return False
        self._told[key] = BookEntry(contact, self._time())
        return True

    def forget(self, peer: bytes) -> None:
        for scope in Scope:
            self._met.pop((peer, scope), None)
            self._told.pop((peer, scope), None)

    def bar(self, peer: bytes) -> None:
        """Forgets the peer, and takes no hearsay of it until we meet it again."""
        self.forget(peer)
        self._barred[peer] = None

    def prune(self) -> None:
        horizon = self._time() - limits.ADDRESS_LIFE
        for entries in (self._met, self._told):
            for key in [key for key, entry in entries.items() if entry.seen < horizon]:
                del entries[key]

    def saved(self) -> SavedBook:
        return [
            (entry.contact.wire.hex(), entries is self._met, entry.seen)
            for entries in (self._met, self._told)
            for entry in entries.values()
        ]

    def restore(self, saved: Iterable[tuple[str, bool, float]]) -> None:
        for text, was_met, seen in saved:
            contact = contact_from_hex(text)
            (self._met if was_met else self._told)[_key_of(contact)] = BookEntry(contact, seen)


def _key_of(contact: Contact) -> tuple[bytes, Scope]:
    return contact.id, contact.place.scope
