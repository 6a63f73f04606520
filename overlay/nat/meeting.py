"""Brings about a link to one node, by exchanging notes with it and then calling.

Whoever reads a note opens its NAT towards the writer, with packets that die on the way, and says
so in its own note. Whoever reads that calls. A call that came sooner could do harm: a Linux router
that does not filter would remember it, and give the packets that go the other way another port.

Invariants:
- Only a note that repeats our nonce makes us call. So a stale or replayed one does not.
- Each nonce of ours is good for one series of calls, and a rest follows a series that fails.
- No clock is compared with another.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

from overlay.addresses import PRIVATE, PUBLIC, Address, place_of, unpack_address
from overlay.environment import Environment
from overlay.nat.noticeboard import SlotReader, SlotWriter
from overlay.tasks import each
from protocols.membership.rendezvous import (
    NONCE_BYTES,
    MeetingNote,
    NatKind,
    Whereabouts,
    pair_slots,
)
from protocols.reasons import Refused

Call = Callable[[Address], Coroutine[Any, Any, object]]

_READ_PAUSES = (2.0, 60.0)
_READ_FIRST = 1.0  # seconds before our first note, which can then answer one that is waiting
_SEARCH = 10.0  # seconds in which a read finds a note, if there is one
_URGENT = 60.0  # after a new note, this meeting goes before others
_OPEN_FOR = 300.0  # by then the other has read our answer, if it runs
_OPEN_EVERY = 10.0  # a NAT forgets an unanswered packet after 30 s
_CALLS = 5
_CALL_EVERY = 7.0
_RESTS = (45.0, 180.0)  # the first and the longest; in 30 s a NAT forgets the calls that failed


class Unlinked(NamedTuple):
    """A node that has answered our note, and none of our calls."""

    address: Address
    nat: NatKind


class Meeting:
    def __init__(self, env: Environment, public: bytes, call: Call) -> None:
        self._env, self._call = env, call
        self._now = asyncio.get_running_loop().time
        ours, theirs = pair_slots(env.identity, public)
        self.reader = SlotReader(theirs, MeetingNote, self._on_note, _READ_PAUSES, self._now())
        self.writer = SlotWriter(ours)
        self.note: MeetingNote | None = None  # the other's latest
        self.unlinked: Unlinked | None = None
        self._here: Whereabouts | None = None
        self._nonce = b""
        self._calling: asyncio.Task[None] | None = None  # for this nonce
        self._is_over = False
        self._noted = self._opened = -inf
        self._failed = inf  # when the calls for this nonce ended
        self._rest = _RESTS[0]

    @property
    def is_in_vain(self) -> bool:
        """The other has left no note, or cannot be linked."""
        has_read = self._now() - self.reader.first_read >= _SEARCH
        return self.unlinked is not None or (has_read and self.note is None)

    def hurry(self) -> None:
        """Looks for the other's note afresh."""
        self.reader.stirred, self.reader.first_read = self._now(), inf

    def step(self, here: Whereabouts) -> None:
        now = self._now()
        before, self._here = self._here, here
        # A NAT with random ports may pick among addresses too, and we would never get to call.
        if here != before and not (before and before.nat is here.nat is NatKind.RANDOM):
            self._rest, self.unlinked = _RESTS[0], None
            self._begin_attempt()
        elif now >= self._failed + self._rest or self._noted >= self._failed + _RESTS[0]:
            self._rest = min(2 * self._rest, _RESTS[1])
            self._begin_attempt()
        if now - self.reader.stirred > _OPEN_FOR:
            self.unlinked = None
        elif now - self._opened >= _OPEN_EVERY:
            self._opened = now
            for address in self._addresses():
                self._env.host.send_nearby(b"\0", address)
        self.reader.is_urgent = self.writer.is_urgent = now - self._noted < _URGENT
        if self.note or now - self.reader.first_read >= _READ_FIRST:
            self.writer.post(
                MeetingNote(self._nonce, self.note.nonce if self.note else b"", here), now
            )
        if self.note and self.note.answers == self._nonce and not self._calling:
            self._calling = self._env.tasks.spawn(self._call_repeatedly())

    def end(self) -> None:
        """Starts no further call. One that is under way may be what admits the link."""
        self._is_over = True

    def _begin_attempt(self) -> None:
        if self._calling:
            self._calling.cancel()
        self._nonce = self._env.host.random.randbytes(NONCE_BYTES)
        self._calling, self._failed, self._opened = None, inf, -inf
        self.reader.stirred = self._now()

    def _on_note(self, note: MeetingNote) -> None:
        if note != self.note:
            self.note, self._opened = note, -inf
            self._noted = self.reader.stirred = self._now()

    async def _call_repeatedly(self) -> None:
        for _ in range(_CALLS):
            if self._is_over:
                return
            began, addresses = self._now(), self._addresses()
            await each(addresses, self._call, len(addresses))
            await asyncio.sleep(began + _CALL_EVERY - self._now())
        self._failed = self._now()
        if self.note and (addresses := self._addresses()):
            self.unlinked = Unlinked(addresses[0], self.note.whereabouts.nat)

    def _addresses(self) -> list[Address]:
        if not (self.note and self._here):
            return []
        found = addresses_to_call(self._here, self.note.whereabouts)
        return [address for address in found if self._env.host.reaches(address[0])]


def addresses_to_call(here: Whereabouts, there: Whereabouts) -> list[Address]:
    """A note may point into our own network only if its writer has our outside address."""
    ours, theirs = _usable(here.outside), _usable(there.outside)
    scope = min((place_of(ip).scope for ip, _ in ours), default=PUBLIC)
    found = [address for address in theirs if place_of(address[0]).scope >= scope]
    if {ip for ip, _ in ours} & {ip for ip, _ in theirs}:
        found += [one for one in _usable(there.inside) if place_of(one[0]).scope == PRIVATE]
    own = ours + _usable(here.inside)
    return [address for address in dict.fromkeys(found) if address not in own]


def _usable(packed: tuple[bytes, ...]) -> list[Address]:
    found = []
    for one in packed:
        with suppress(Refused):
            found.append(unpack_address(one))
    return [address for address in found if place_of(address[0]).usable]
