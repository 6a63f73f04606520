"""What goes onto the disk in the background: our contacts and reach, and a manager's commits."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from attrs import define

from overlay.dht.losses import Roll, Split
from overlay.dht.routing import Table
from overlay.store.notes import Notes
from overlay.tasks import Tasks, delayed
from overlay.transport.contact import Contact, unpack_contact
from protocols.errors import StoreError
from protocols.limits import HOUR
from protocols.records.keys import Key

_DELAY = 1.0  # the most that a power cut takes from a manager; its fellows then mend it


@define(slots=False)
class Saving:
    _notes: Notes
    _table: Table
    _roll: Callable[[], Roll | None]
    _sync: Callable[[], Awaitable[None]]
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._has_met = False  # a live contact, in this run
        self.on_company = self._tasks.repeat(self._contacts_step, HOUR).set
        self._sync_soon = delayed(self._tasks.repeat(self._sync_step, HOUR).set, _DELAY)

    def on_write(self, key: Key) -> None:
        self._sync_soon()

    def contacts(self) -> list[Contact]:
        return _contacts_in(self._notes.read("store").get("contacts", []))

    def roll(self) -> Roll | None:
        saved = self._notes.read("store").get("roll")
        if not saved:
            return None
        present, split, at = saved
        if split:
            wires, quarter, since = split
            split = Split({contact.id: contact for contact in _contacts_in(wires)}, quarter, since)
        return Roll([bytes.fromhex(peer) for peer in present], split, at)

    def save_contacts(self) -> None:
        roll = self._roll()
        with suppress(StoreError):  # a full disk is reported where it matters
            self._notes.write("store", "contacts", _wires_of(self._table.worth_remembering()))
            self._notes.write("store", "roll", roll and _note_of(roll))

    def was_unreachable(self) -> bool:
        return bool(self._notes.read("store").get("unreachable"))

    def save_reach(self, unreachable: bool) -> None:
        with suppress(StoreError):
            self._notes.write("store", "unreachable", unreachable or None)

    async def _contacts_step(self) -> float:
        self._has_met |= bool(self._table.live)
        if self._has_met:
            self.save_contacts()
            await asyncio.sleep(_DELAY / 4)
        return HOUR

    async def _sync_step(self) -> float:
        await self._sync()
        return HOUR


def _note_of(roll: Roll) -> list[object]:
    present, split, at = roll
    missing = split and [_wires_of(split.missing.values()), split.quarter, split.since]
    return [[peer.hex() for peer in present], missing, at]


def _wires_of(contacts: Iterable[Contact]) -> list[str]:
    return [contact.wire.hex() for contact in contacts]


def _contacts_in(wires: Iterable[str]) -> list[Contact]:
    return [unpack_contact(bytes.fromhex(wire)) for wire in wires]
