"""Makes a guest and the members known to each other, by the cards in a ticket's mailbox.

Each side ends up with public keys, and then seeks those nodes as members seek each other.
"""

import asyncio
from collections.abc import Sequence
from functools import partial
from math import inf
from typing import NamedTuple

from cachetools import TTLCache

from overlay.environment import Environment
from overlay.nat.noticeboard import SlotReader, SlotWriter
from protocols.identity import peer_id
from protocols.membership.records import Ticket
from protocols.membership.rendezvous import (
    NONCE_BYTES,
    Card,
    answer_slots,
    can_meet,
    is_near,
    knock_slots,
)

_CARD_LIFE = 600.0  # for so long after a new card, its node is sought
_MAX_CARDS = 16
_KNOCK_PAUSES = (60.0, 180.0)  # at random, so that guests who overwrite each other take turns
_ANSWER_PAUSES = (2.0, 20.0)
_AS_ISSUER, _AS_NEAR, _AS_OTHER = 15.0, 30.0, 240.0  # seconds between reads of a mailbox
_READS_FOR_ALL = 0.4  # a second; with many open tickets, each is read less often


class Knocking:
    """Knocking is the guest's side. It knows the inviter's key from the start."""

    def __init__(self, env: Environment, ticket: Ticket, seed: bytes) -> None:
        self.ticket = ticket
        self._env = env
        self._now = asyncio.get_running_loop().time
        self._knocks = [SlotWriter(slots, is_urgent=True) for slots in knock_slots(ticket, seed)]
        self._next_knock = -inf
        self._cards = TTLCache[str, Card](_MAX_CARDS, _CARD_LIFE, self._now)
        answers = answer_slots(ticket, env.identity.public)
        self.reader = SlotReader(answers, Card, self._on_card, _ANSWER_PAUSES, self._now())
        self.writer = self._knocks[0]

    def step(self) -> dict[str, bytes]:
        """Returns the public keys of the members to seek, by ID."""
        now, random = self._now(), self._env.host.random
        if now >= self._next_knock:
            self._next_knock = now + random.uniform(*_KNOCK_PAUSES)
            self.writer = random.choice(self._knocks)
            self.writer.post(Card(self._env.identity.public, random.randbytes(NONCE_BYTES)), now)
        answered = {name: card.public for name, card in self._cards.items()}
        return {self.ticket.issuer: self.ticket.author} | answered

    def _on_card(self, card: Card) -> None:
        name = peer_id(card.public).hex()
        if card != self._cards.get(name) and can_meet(card.public):
            self._cards[name] = card


class _Guest(NamedTuple):
    public: bytes
    ticket: bytes
    answer: SlotWriter


class Mailboxes:
    """Mailboxes is a member's side: it minds the mailboxes of the open tickets."""

    def __init__(self, env: Environment) -> None:
        self._env = env
        self._now = asyncio.get_running_loop().time
        self._readers: dict[bytes, list[SlotReader[Card]]] = {}  # by ticket
        self._last: dict[bytes, dict[int, Card]] = {}  # by ticket and slot
        self._guests = TTLCache[str, _Guest](_MAX_CARDS, _CARD_LIFE, self._now)

    @property
    def readers(self) -> list[SlotReader[Card]]:
        return [reader for some in self._readers.values() for reader in some]

    @property
    def writers(self) -> list[SlotWriter]:
        return [guest.answer for guest in self._guests.values()]

    @property
    def guests(self) -> dict[str, bytes]:
        """Gives the public keys of those who have knocked lately, by ID."""
        return {name: guest.public for name, guest in self._guests.items()}

    def forget(self, guest: str) -> None:
        self._guests.pop(guest, None)

    def mind(self, tickets: Sequence[Ticket], linked: Sequence[str]) -> None:
        """Takes the open tickets, and the members that share the work."""
        self._readers = {one.id: self._readers.get(one.id) or self._open(one) for one in tickets}
        self._last = {one.id: self._last.get(one.id, {}) for one in tickets}
        for name, guest in list(self._guests.items()):
            if guest.ticket not in self._readers:
                self.forget(name)
        pauses = {one.id: self._pause(one, linked) for one in tickets}
        rate = sum(len(self._readers[ticket]) / pause for ticket, pause in pauses.items())
        for ticket, pause in pauses.items():
            for reader in self._readers[ticket]:
                reader.pauses = (pause * max(1.0, rate / _READS_FOR_ALL),) * 2

    def _pause(self, ticket: Ticket, linked: Sequence[str]) -> float:
        me = self._env.identity.name
        if ticket.issuer == me:
            return _AS_ISSUER
        return _AS_NEAR if is_near(ticket, me, linked) else _AS_OTHER

    def _open(self, ticket: Ticket) -> list[SlotReader[Card]]:
        return [
            SlotReader(slots, Card, partial(self._on_card, ticket, number), (0, 0), self._now())
            for number, slots in enumerate(knock_slots(ticket) if can_meet(ticket.key) else ())
        ]

    def _on_card(self, ticket: Ticket, number: int, card: Card) -> None:
        last = self._last.get(ticket.id)
        if last is None or last.get(number) == card or not can_meet(card.public):
            return
        last[number] = card
        answer = SlotWriter(answer_slots(ticket, card.public), is_urgent=True)
        if ticket.author != self._env.identity.public:
            answer.post(Card(self._env.identity.public, card.nonce), self._now())
        self._guests[peer_id(card.public).hex()] = _Guest(card.public, ticket.id, answer)
