"""Telling that the network may be split: a quarter of the known servers fell silent together.

A partition and a mass death look alike, so both sides doubt their answers. The doubt ends when
enough of the missing have returned and caught up, or after a week, when they are no longer known.
It outlasts a restart: the servers that were there when a node stopped count as missing until they
answer.

Those may have said goodbye while the node was off. In a small network every server knows all the
others, so the doubt also ends when one of them has had time to look, and sees no split.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

from attrs import define

from overlay import limits
from overlay.dht.routing import Table
from overlay.transport.contact import Contact
from protocols.limits import K

_SHARE = 0.25  # of the servers that a node knows, itself included
_TOGETHER = limits.CONTACT_SILENCE  # seconds in which they fell silent; all are pinged that often
_ALARM = 10.0  # seconds in which two falling silent is cause for a roll call
_ROLL_CALL_SPACING = 60.0
_FEW = 4 * K  # servers, among which one is cause enough
_TO_LOOK = limits.NEIGHBOUR_SILENCE + 10.0  # seconds in which a server notices a silent neighbour
_TO_MEND = 30.0  # seconds in which the two sides exchange what their stand-in managers took
_SAMPLE = limits.MAX_LOST // 2  # of many missing servers, these stand for the rest


class Split(NamedTuple):
    missing: dict[bytes, Contact]
    quarter: float  # it lasts while this many are missing
    since: float  # by the wall clock


class Roll(NamedTuple):
    """What a node keeps for its next run."""

    present: Sequence[bytes]  # the IDs of the servers that had not left
    split: Split | None
    at: float


@define(slots=False)
class Losses:
    _table: Table
    _is_server: Callable[[], bool]
    _now: Callable[[], float]
    _time: Callable[[], float]

    def __attrs_post_init__(self) -> None:
        self.roll_call = -inf  # a contact that has not been heard since then is to be pinged
        self._awaited: set[bytes] = set()  # there at the last run, and not yet heard in this
        self._lately: dict[bytes, tuple[Contact, float]] = {}  # and when each fell silent
        self._split: Split | None = None
        self._last_loss = self._now()
        self._mended_at = -inf

    def goes_on_from(self, roll: Roll | None) -> bool:
        """If not, the node is a newcomer, and knows of no server that could be missing."""
        return roll is not None and bool(roll.present or roll.split) and self._is_recent(roll.at)

    def resume(self, contacts: Sequence[Contact], roll: Roll | None) -> list[Contact]:
        """Returns those to greet: the last run's contacts, and the servers that it missed."""
        missing: dict[bytes, Contact] = {}
        if roll and self.goes_on_from(roll):
            self._split = roll.split
            missing = roll.split.missing if roll.split else {}
            others = [contact for contact in contacts if contact.id not in missing]
            contacts = others[: limits.MAX_LOST - len(missing)]
            if len(roll.present) + self._is_server() > 1:  # else see `fell_silent`
                self._awaited = {contact.id for contact in contacts}.intersection(roll.present)
        return [*contacts, *missing.values()]

    def roll(self) -> Roll:
        live = [contact.id for contact in self._table.live.values()]
        split = self._current_split()
        if split:
            split = split._replace(missing=dict(list(split.missing.items())[-_SAMPLE:]))
        return Roll([*live, *sorted(self._awaited), *self._recent_losses()], split, self._time())

    def fell_silent(self, contact: Contact, was_live: bool) -> None:
        """It did not answer, and had said no goodbye."""
        if not (was_live or contact.id in self._awaited):
            return
        self._last_loss = now = self._now()
        self._awaited.discard(contact.id)
        self._lately[contact.id] = contact, now
        lately = self._recent_losses()
        known = self._known()
        is_alarming = known <= _FEW or sum(now - at < _ALARM for _, at in self._lately.values()) > 1
        if is_alarming and now - self.roll_call > _ROLL_CALL_SPACING:
            self.roll_call = now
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

    def reassure(self) -> None:
        """A server has just said that it sees no split."""
        split = self._current_split()
        if split and self._is_small(split) and self._now() - self._last_loss > _TO_LOOK:
            self._split = None
            self._lately.clear()

    def replaced_by(self, newcomer: Contact) -> None:
        """A server whose address another one answers at is gone, and on no other side."""
        for contact in [*self._table.lost.values(), *self._table.members.values()]:
            if contact.address == newcomer.address and contact.id != newcomer.id:
                self.heard(contact.id)

    @property
    def is_cut_off(self) -> bool:
        is_mending = self._now() < self._mended_at
        return self._current_split() is not None or self.is_counting or is_mending

    @property
    def is_counting(self) -> bool:
        """It has just started, and too many servers have yet to answer."""
        return bool(self._awaited) and self._make_a_quarter(0)

    def would_split(self, overdue: int) -> bool:
        """Whether it takes only the silence of so many live servers to begin the doubt."""
        return overdue > 0 and self._make_a_quarter(overdue) and not self.is_cut_off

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
