"""Detects that the network may be split: a quarter of the known servers fell silent together.

A partition and a mass death look alike, so both sides doubt their answers. The doubt ends when
enough of the missing have returned and caught up, or after a week, when they are no longer known.
It outlasts a restart: the servers that were there when a node stopped count as missing until they
answer.

Those may have said goodbye while the node was off. In a small network every server knows all the
others, so the doubt also ends when one of them has had time to look, and sees no split.

A newcomer has seen nobody fall silent, so it asks the servers around it, and doubts while they do.
It passes none of that on, or the doubt could go round for ever.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from math import inf
from typing import NamedTuple

from attrs import define

from overlay import limits
from overlay.dht.routing import Table
from overlay.tasks import each
from overlay.transport.contact import Contact, contact_from_hex
from protocols.limits import K

_SHARE = 0.25  # of the servers that a node knows, itself included
_TOGETHER = limits.CONTACT_SILENCE  # seconds in which they fell silent; all are pinged that often
_ALARM = 10.0  # seconds in which two falling silent is cause to ping all
_ALARM_SPACING = 60.0
_FEW = 4 * K  # servers, among which one is cause enough
_TO_LOOK = limits.NEIGHBOUR_SILENCE + 10.0  # seconds in which a server notices a silent neighbour
_TO_MEND = 30.0  # seconds in which the two sides exchange what their stand-in managers took
_SAMPLE = limits.MAX_LOST // 2  # of many missing servers, these stand for the rest


class Split(NamedTuple):
    missing: dict[bytes, Contact]
    quarter: float  # it lasts while this many are missing
    since: float  # by the wall clock


class PartitionState(NamedTuple):
    """A node keeps this for its next run."""

    present: list[str]  # the IDs of the servers that had not left, in hex
    split: tuple[list[str], float, float] | None  # a Split, with its contacts in hex
    at: float


@define(slots=False)
class PartitionDetector:
    _table: Table
    _is_server: Callable[[], bool]
    _time: Callable[[], float]

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self.alarmed_at = -inf  # a contact that has not been heard since then is to be pinged
        self.is_newcomer = False  # and has yet to ask others whether they see a split
        self._opinions: dict[int, bool | None] = {}  # of the servers that it asked on joining
        self._awaited: set[bytes] = set()  # there at the last run, and not yet heard in this
        self._lately: dict[bytes, tuple[Contact, float]] = {}  # and when each fell silent
        self._split: Split | None = None
        self._last_loss = self._now()
        self._mended_at = -inf

    def resume(self, contacts: Sequence[Contact], saved: PartitionState | None) -> list[Contact]:
        """Returns those to greet: the last run's contacts, and the servers that it missed."""
        if not (saved and (saved.present or saved.split) and self._is_recent(saved.at)):
            self.is_newcomer = True
            return list(contacts)
        missing: dict[bytes, Contact] = {}
        if saved.split:
            texts, quarter, since = saved.split
            missing = {contact.id: contact for contact in map(contact_from_hex, texts)}
            self._split = Split(missing, quarter, since)
        others = [contact for contact in contacts if contact.id not in missing]
        others = others[: limits.MAX_LOST - len(missing)]
        if len(saved.present) + self._is_server() > 1:  # else see `fell_silent`
            self._awaited = {contact.id for contact in others if contact.id.hex() in saved.present}
        return [*others, *missing.values()]

    def state(self) -> PartitionState | None:
        """Returns what to save, or None if we go by others' opinions, and must ask them again."""
        if self.opinion() is None:
            return None
        live = [contact.id for contact in self._table.live.values()]
        present = [peer.hex() for peer in (*live, *sorted(self._awaited), *self._recent_losses())]
        if not (split := self._current_split()):
            return PartitionState(present, None, self._time())
        missing = [contact.wire.hex() for contact in split.missing.values()][-_SAMPLE:]
        return PartitionState(present, (missing, split.quarter, split.since), self._time())

    def fell_silent(self, contact: Contact, was_live: bool) -> None:
        """Notes a server that did not answer, and had said no goodbye."""
        if not (was_live or contact.id in self._awaited):
            return
        self._last_loss = now = self._now()
        self._awaited.discard(contact.id)
        self._lately[contact.id] = contact, now
        lately = self._recent_losses()
        known = self._known()
        is_alarming = known <= _FEW or sum(now - at < _ALARM for _, at in self._lately.values()) > 1
        if is_alarming and now - self.alarmed_at > _ALARM_SPACING:
            self.alarmed_at = now
        # A client's only server has no other side. One that answers next has replaced it.
        if len(lately) >= _SHARE * known and known > 1:
            before = self._current_split()
            missing = (before.missing if before else {}) | lately
            self._split = Split(missing, min(_SHARE * known, _SAMPLE / 2), self._time())
        elif known == 1:
            self._lately.clear()

    def heard(self, peer: bytes) -> None:
        self._awaited.discard(peer)
        self._lately.pop(peer, None)
        if self._split and peer in self._split.missing and (split := self._current_split()):
            if not self._is_small(split):  # else every server is a manager, and all are read
                self._mended_at = self._now() + _TO_MEND
            del split.missing[peer]

    def forget(self, peer: bytes) -> None:
        """Notes a server that is gone for good, and so has nothing to catch up on."""
        self._awaited.discard(peer)
        self._lately.pop(peer, None)
        if self._split:
            self._split.missing.pop(peer, None)

    def opinion(self) -> bool | None:
        """Returns whether we have seen a split, or None if we must go by what others say."""
        if self.sees_split:
            return True
        return None if self.is_newcomer or self.others_see_split else False

    def note_opinion(self, server: Contact, sees_split: bool | None) -> None:
        if server.long_id in self._opinions:
            self._opinions[server.long_id] = sees_split
        split = sees_split is False and server.long_id in self._table.live and self._current_split()
        if split and self._is_small(split) and self._now() - self._last_loss > _TO_LOOK:
            self._split = None
            self._lately.clear()

    async def ask_others(self, ping: Callable[[Contact], Awaitable[None]]) -> None:
        """Once the others see no split, a newcomer sees for itself from then on."""
        live = self._table.live
        if self.is_newcomer:
            nearest = self._table.closest(self._table.me.long_id, K)
            self._opinions = dict.fromkeys(server.long_id for server in nearest)
        ask_all = self.sees_split and len(live) + self._is_server() <= K
        await each([c for c in live.values() if ask_all or c.long_id in self._opinions], ping, K)
        self.is_newcomer = False
        if not self.others_see_split:
            self._opinions = {}

    @property
    def others_see_split(self) -> bool:
        said = [said for server, said in self._opinions.items() if server in self._table.live]
        return True in said and said.count(True) >= said.count(False)

    def replaced_by(self, newcomer: Contact) -> None:
        """A server whose address another one answers at is gone, and on no other side."""
        for contact in [*self._table.lost.values(), *self._table.members.values()]:
            if contact.address == newcomer.address and contact.id != newcomer.id:
                self.heard(contact.id)

    @property
    def sees_split(self) -> bool:
        is_mending = self._now() < self._mended_at
        return self._current_split() is not None or self.is_counting or is_mending

    @property
    def is_counting(self) -> bool:
        """The node has just started, and too many servers have yet to answer."""
        return bool(self._awaited) and self._make_a_quarter(0)

    def would_split(self, overdue: int) -> bool:
        """Tells whether it takes only the silence of so many live servers to begin the doubt."""
        return overdue > 0 and self._make_a_quarter(overdue) and not self.sees_split

    def _is_small(self, split: Split) -> bool:
        return len(split.missing) + len(self._table.live) + self._is_server() <= K

    def _make_a_quarter(self, more: int) -> bool:
        silent = len(self._recent_losses()) + len(self._awaited) + more
        known = self._known()
        return known > 1 and silent >= _SHARE * known

    def _known(self) -> int:
        return len(self._table.live) + len(self._lately) + len(self._awaited) + self._is_server()

    def _recent_losses(self) -> dict[bytes, Contact]:
        horizon = self._now() - _TOGETHER
        self._lately = {peer: loss for peer, loss in self._lately.items() if loss[1] > horizon}
        return {peer: contact for peer, (contact, _) in self._lately.items()}

    def _current_split(self) -> Split | None:
        """Only servers that are still tried count, since the others could not show their return."""
        if split := self._split:
            table = self._table
            tried = sum(
                contact.id in table.lost or contact.long_id in table.members
                for contact in split.missing.values()
            )
            if tried < split.quarter or not self._is_recent(split.since):
                self._split = None
        return self._split

    def _is_recent(self, time: float) -> bool:
        return self._time() - time < limits.LOST_FOR
