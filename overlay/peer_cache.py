"""Remembers a node's peers from one run to the next."""

import asyncio
from contextlib import suppress

from overlay.dht.address_book import SavedBook
from overlay.dht.known_peers import KnownPeers
from overlay.dht.partition import PartitionState
from overlay.store.notes import Notes
from overlay.tasks import Tasks
from overlay.transport.contact import Contact, contact_from_hex
from protocols.errors import StoreError
from protocols.limits import HOUR

_PARTITION = "roll"  # the name under which stores have the partition state
_SPACING = 0.25  # seconds between two saves, since peers come and go in groups


class PeerCache:
    """A PeerCache saves the contacts when they change. Other parts report a full disk."""

    def __init__(self, tasks: Tasks, *, notes: Notes, known_peers: KnownPeers) -> None:
        self._known_peers = known_peers
        self._contacts = notes.single("contacts", list[str], [])
        self._partition = notes.table("store", PartitionState)
        self._unreachable = notes.single("unreachable", bool, False)
        self._book = notes.single("addresses", SavedBook, [])
        if notes.table("store", object).get("contacts") is not None:  # else the network is new
            known_peers.book.restore(self._book.get())
        self._has_met = False  # a peer, in this run
        known_peers.watchers.append(tasks.repeat(self._step, HOUR).set)

    def contacts(self) -> list[Contact]:
        return [contact_from_hex(text) for text in self._contacts.get()]

    def partition_state(self) -> PartitionState | None:
        return self._partition.get(_PARTITION)

    def was_unreachable(self) -> bool:
        return self._unreachable.get()

    def save_unreachable(self, unreachable: bool) -> None:
        with suppress(StoreError):
            self._unreachable.put(unreachable)

    def save(self) -> None:
        contacts = self._known_peers.table.worth_remembering()
        with suppress(StoreError):
            self._contacts.put([contact.wire.hex() for contact in contacts])
            self._book.put(self._known_peers.book.saved())
            self._partition.put(_PARTITION, self._known_peers.partition.state())

    async def _step(self) -> float:
        self._has_met |= bool(self._known_peers.witnesses())
        if self._has_met:
            self.save()
            await asyncio.sleep(_SPACING)
        return HOUR
