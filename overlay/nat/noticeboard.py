"""Reads and writes slots in BitTorrent's DHT, each when it is due, at a bounded pace.

Invariants:
- No DHT node gets over 40 requests of ours in 10 s. At 50, libtorrent ignores us for five minutes.
- A slot has one write under way at a time: two would take the same number, and the later be lost.
- A lost write, or one that took too low a number, is mended, since every text is written again.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, Generic

from attrs import Factory, define
from cachetools import TTLCache

from overlay.host import Host
from overlay.nat.bittorrent_dht import FetchedItem, FinishedPut, ItemDht
from overlay.transport.throttle import Throttle
from protocols.membership.rendezvous import (
    SEAL_NONCE_BYTES,
    Card,
    DailySlots,
    MeetingNote,
    Slot,
    Text,
)

_READS = (1.5, 4.0)  # a second, and a burst: 200 absent members are each read within 140 s
_WRITES = (0.7, 3.0)  # likewise; each is two requests
_SLOWING = 5.0  # the pause between reads is the time since the last news, divided by this
_REWRITES = (60.0, 3000.0)  # the first and the last pause; DHT nodes keep an item for two hours
_AFTER_FAILURE = 10.0
_WRITE_TIMEOUT = 60.0  # a write waits 15 s for each round of dead nodes
_NUMBER_LIFE = 120.0  # after that a lower number is believed: the DHT may have lost the item


@define(eq=False)
class SlotReader(Generic[Text]):
    """A SlotReader asks for a slot to be read often after `stirred`, and then less and less."""

    slots: DailySlots
    kind: type[Text]
    on_text: Callable[[Text], None]
    pauses: tuple[float, float]  # the shortest and the longest
    stirred: float
    is_urgent: bool = False
    first_read: float = inf  # its owner may set it back
    last_read: float = -inf

    @property
    def due(self) -> float:
        shortest, longest = self.pauses
        pause = min(max((self.last_read - self.stirred) / _SLOWING, shortest), longest)
        return self.last_read + pause


@define(eq=False)
class SlotWriter:
    """A SlotWriter asks for a text to be kept in a slot."""

    slots: DailySlots
    text: MeetingNote | Card | None = None
    changed: float = -inf
    is_urgent: bool = False
    due: dict[bytes, float] = Factory(dict)  # by each slot in which this text has been put

    def post(self, text: MeetingNote | Card, now: float) -> None:
        if text != self.text:
            self.text, self.changed, self.due = text, now, {}


class Noticeboard:
    def __init__(self, host: Host, dht: ItemDht, now: Callable[[], float]) -> None:
        self.dht = dht
        self.failures = 0  # writes in a row that no DHT node has taken
        self._host, self._now = host, now
        self._reads, self._writes = Throttle(*_READS), Throttle(*_WRITES)
        self._asked = TTLCache[bytes, tuple[Slot, SlotReader[Any]]](1024, _WRITE_TIMEOUT, now)
        self._numbers = TTLCache[bytes, int](1024, _NUMBER_LIFE, now)
        self._writing = TTLCache[bytes, SlotWriter](1024, _WRITE_TIMEOUT, now)

    def collect(self) -> None:
        """Hands the readers what has been found."""
        for event in self.dht.news():
            if isinstance(event, FetchedItem):
                self._on_item(event)
            else:
                self._on_put(event)

    def read(self, readers: Sequence[SlotReader[Any]]) -> None:
        """Starts the reads that are due, as far as the pace allows."""
        now = self._now()
        due = [reader for reader in readers if reader.due <= now]
        for reader in sorted(due, key=lambda one: (not one.is_urgent, one.due)):
            if not self._reads.allow(None, now):
                return
            slot = reader.slots.to_read(self._host.time())
            reader.first_read, reader.last_read = min(reader.first_read, now), now
            self._asked[slot.public] = slot, reader
            self.dht.get(slot.public)

    def write(self, writers: Sequence[SlotWriter]) -> None:
        """Starts the writes that are due: new texts before old ones, and today's slots first."""
        now, date = self._now(), self._host.time()
        due = [
            ((not writer.is_urgent, when, rank > 0), slot, writer, writer.text)
            for writer in writers
            if writer.text
            for rank, slot in enumerate(writer.slots.to_write(date))
            if (when := writer.due.get(slot.public, -inf)) <= now
            and slot.public not in self._writing
        ]
        for _, slot, writer, text in sorted(due, key=lambda one: one[0]):
            if not self._writes.allow(None, now):
                return
            first, last = _REWRITES
            writer.due = {key: when for key, when in writer.due.items() if when > now - last}
            writer.due[slot.public] = now + min(max(4 * (now - writer.changed), first), last)
            self._writing[slot.public] = writer
            self.dht.put(slot, slot.seal(text, self._host.random.randbytes(SEAL_NONCE_BYTES)))

    def _on_item(self, item: FetchedItem) -> None:
        asked = self._asked.get(item.public)
        if asked and item.sequence >= self._numbers.get(item.public, item.sequence):
            slot, reader = asked
            self._numbers[item.public] = item.sequence
            if text := slot.open(item.value, reader.kind):
                reader.on_text(text)

    def _on_put(self, put: FinishedPut) -> None:
        self.failures = 0 if put.copies else self.failures + 1
        writer = self._writing.pop(put.public, None)
        if writer and not put.copies and put.public in writer.due:
            writer.due[put.public] = self._now() + _AFTER_FAILURE
