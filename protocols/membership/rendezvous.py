"""Names and seals what members leave for each other in BitTorrent's DHT, and says who seeks whom.

A *slot* is one mutable item (BEP 44), whose keys change daily. Each ordered pair of nodes has one
for a *note*, which says where its writer can be called. A guest does not know the members' keys
yet, so each ticket has a *mailbox*, in which guests and members exchange *cards*.

Invariants:
- Addresses are only in notes. Only the two nodes of a pair can name, read or write their slots.
- A card holds only a public key. Whoever knows a ticket can read its mailbox and answer a guest,
  but only one who has the invitation can knock.
- All slots look alike, and nothing in them ties one day's to the next's.
- A reader looks under its own date, and a writer writes under every date that this may be.
"""

import hmac
from bisect import bisect_left
from collections.abc import Container, Sequence
from contextlib import suppress
from enum import IntEnum
from hashlib import sha512
from typing import Annotated, NamedTuple, TypeVar

from msgspec import DecodeError, Meta, Struct, msgpack
from nacl import bindings as sodium
from nacl.exceptions import CryptoError
from nacl.secret import SecretBox

from protocols.identity import Identity
from protocols.membership.community import Community
from protocols.membership.records import Key, Ticket

DAY = 86_400
MAX_SKEW = 14 * 3600  # between two clocks: one that is set to the farthest time zone's time
MAX_ADDRESSES = 3  # of each kind in a note
NEIGHBOURS = 4  # on either side, so up to 9 members all seek each other
NONCE_BYTES = 8
SEAL_NONCE_BYTES = SecretBox.NONCE_SIZE

_CONTEXT = b"trustnode rendezvous 1 "
_PADDED = 160  # bytes; the longest note has 145
_KNOCK_SLOTS = 3  # so that guests who share an invitation seldom overwrite each other

Nonce = Annotated[bytes, Meta(max_length=NONCE_BYTES)]
PackedAddresses = Annotated[tuple[bytes, ...], Meta(max_length=MAX_ADDRESSES)]


class NatKind(IntEnum):
    UNKNOWN = 0
    OPEN = 1  # anyone can call: the address is the machine's own, mapped or advertised
    STEADY = 2  # everybody sees the same outside port
    RANDOM = 3  # each sees another


class Whereabouts(Struct, array_like=True, frozen=True):
    outside: PackedAddresses
    inside: PackedAddresses  # for a reader behind the same router
    nat: NatKind


class MeetingNote(Struct, array_like=True, frozen=True):
    nonce: Nonce  # new for each attempt to meet
    answers: Nonce  # of the reader's note, towards whose addresses the writer has opened its NAT
    whereabouts: Whereabouts


class Card(Struct, array_like=True, frozen=True):
    public: Key
    nonce: Nonce  # new for each knock, and repeated in the answers


Text = TypeVar("Text", MeetingNote, Card)


class Slot(NamedTuple):
    public: bytes  # the Ed25519 key under which the DHT keeps the item
    secret: bytes  # its scalar and its prefix, as libtorrent takes them; empty for a mere reader
    cipher: bytes

    def seal(self, text: MeetingNote | Card, nonce: bytes) -> bytes:
        padded = sodium.sodium_pad(msgpack.encode(text), _PADDED)
        return bytes(SecretBox(self.cipher).encrypt(padded, nonce))

    def open(self, sealed: bytes, kind: type[Text]) -> Text | None:
        with suppress(CryptoError, DecodeError, UnicodeError):
            padded = SecretBox(self.cipher).decrypt(sealed)
            return msgpack.decode(sodium.sodium_unpad(padded, _PADDED), type=kind)
        return None


class DailySlots:
    """DailySlots derives a slot for each day from a secret. Their days begin at a secret hour.

    With `public`, each day's key is a multiple of that key, and only its `scalar` can write.
    """

    def __init__(self, secret: bytes, public: bytes = b"", scalar: bytes = b"") -> None:
        self._secret, self._public, self._scalar = secret, public, scalar
        self._offset = int.from_bytes(_derive(secret, b"offset")[:8]) % DAY
        self._slots: dict[int, Slot] = {}

    def to_read(self, now: float) -> Slot:
        day = int(now + self._offset) // DAY
        if day not in self._slots:
            self._slots = {near: one for near, one in self._slots.items() if abs(near - day) <= 2}
            self._slots[day] = self._slot(day)
        return self._slots[day]

    def to_write(self, now: float) -> list[Slot]:
        """Returns two or three slots, today's first."""
        return list(dict.fromkeys(self.to_read(now + skew) for skew in (0, -MAX_SKEW, MAX_SKEW)))

    def _slot(self, day: int) -> Slot:
        today = _derive(self._secret, b"day %d" % day)
        cipher = _derive(today, b"cipher")[:32]
        scalar = sodium.crypto_core_ed25519_scalar_reduce(_derive(today, b"scalar"))
        if self._public and not self._scalar:
            return Slot(sodium.crypto_scalarmult_ed25519_noclamp(scalar, self._public), b"", cipher)
        if self._scalar:
            scalar = sodium.crypto_core_ed25519_scalar_mul(scalar, self._scalar)
        public = sodium.crypto_scalarmult_ed25519_base_noclamp(scalar)
        return Slot(public, scalar + _derive(scalar, b"prefix")[:32], cipher)


def can_meet(public: bytes) -> bool:
    """Tells whether a key is a proper point of the curve, which the functions below need."""
    return sodium.crypto_core_ed25519_is_valid_point(public)


def pair_slots(me: Identity, other: bytes) -> tuple[DailySlots, DailySlots]:
    """Returns the slots of our notes to the node with that public key, and of its notes to us."""
    theirs = sodium.crypto_sign_ed25519_pk_to_curve25519(other)
    shared = sodium.crypto_scalarmult(sha512(me.key.private_bytes_raw()).digest()[:32], theirs)
    return (
        DailySlots(_derive(shared, b"note" + me.public + other)),
        DailySlots(_derive(shared, b"note" + other + me.public)),
    )


def knock_slots(ticket: Ticket, seed: bytes = b"") -> list[DailySlots]:
    """Returns where guests leave their cards. It takes the invitation's seed to write there."""
    return [
        DailySlots(_derive(ticket.id, b"knock %d" % number), ticket.key, seed and _scalar_of(seed))
        for number in range(min(ticket.uses, _KNOCK_SLOTS))
    ]


def answer_slots(ticket: Ticket, guest: bytes) -> DailySlots:
    """Returns where members leave their cards for the guest with that public key."""
    return DailySlots(_derive(ticket.id, b"answer" + guest))


def ring_of(community: Community) -> list[str]:
    """Returns the sorted IDs of the members that have invited or joined with `anywhere`."""
    tickets = {ticket.id: ticket for ticket in community.tickets.values() if ticket.anywhere}
    issuers = {ticket.issuer for ticket in tickets.values()}
    guests = {guest for used, guest in community.seats if used in tickets}
    members = community.members
    return sorted(
        one for one in issuers | guests if one in members and can_meet(members[one].public)
    )


def neighbours(me: str, ring: Sequence[str], linked: Container[str]) -> list[str]:
    """Returns those with whom we keep a link, the nearest first.

    They are all on either side of us, up to the fourth that is linked. So whoever is absent is
    sought by its nearest present members, and the parts of a split community seek each other.
    """
    at = bisect_left(ring, me)
    onwards = [one for one in (*ring[at:], *ring[:at]) if one != me]
    distances: dict[str, int] = {}
    for side in (onwards, onwards[::-1]):
        passed = 0
        for distance, one in enumerate(side):
            distances[one] = min(distance, distances.get(one, distance))
            passed += one in linked
            if passed == NEIGHBOURS:
                break
    return sorted(distances, key=distances.__getitem__)


def is_near(ticket: Ticket, me: str, linked: Sequence[str]) -> bool:
    """Tells whether we are among the three, of us and our links, who mind the ticket's mailbox."""
    point, size = int.from_bytes(ticket.id), 1 << 8 * len(ticket.id)

    def distance(member: str) -> int:
        ahead = (int(member[: 2 * len(ticket.id)], 16) - point) % size
        return min(ahead, size - ahead)

    return sum(distance(one) < distance(me) for one in linked) < 3


def _derive(secret: bytes, purpose: bytes) -> bytes:
    return hmac.digest(secret, _CONTEXT + purpose, "sha512")


def _scalar_of(seed: bytes) -> bytes:
    """Returns the number by which the base point gives the seed's Ed25519 key."""
    _, secret = sodium.crypto_sign_seed_keypair(seed)
    clamped = sodium.crypto_sign_ed25519_sk_to_curve25519(secret)
    return sodium.crypto_core_ed25519_scalar_reduce(clamped + bytes(32))
