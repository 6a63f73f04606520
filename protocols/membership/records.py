"""Signs and checks the records of membership. What they mean together is in `community.py`.

Each signature also covers the owners' public key, so a record is void in any other community.
"""

from functools import cached_property
from hashlib import blake2b, sha256
from typing import Annotated, TypeVar

from msgspec import DecodeError, Meta, Struct
from msgspec.msgpack import Decoder, encode
from msgspec.structs import replace

from protocols.identity import ID_BYTES, SIGNATURE_BYTES, Identity, peer_id, verify
from protocols.limits import MAX_TIME, MAX_USES
from protocols.reasons import Reason, Refused

_RECORD = b"trustnode member record 1"
_CLAIM = b"trustnode claim 1"
_TICKET_ID_BYTES = 16

Key = Annotated[bytes, Meta(min_length=32, max_length=32)]
Signature = Annotated[bytes, Meta(min_length=SIGNATURE_BYTES, max_length=SIGNATURE_BYTES)]
TicketId = Annotated[bytes, Meta(min_length=_TICKET_ID_BYTES, max_length=_TICKET_ID_BYTES)]
Date = Annotated[int, Meta(ge=0, le=int(MAX_TIME))]


class Claim(Struct, array_like=True, frozen=True, forbid_unknown_fields=True):
    """A Claim asks for one use of a ticket. The ticket's key and the guest's both sign it."""

    ticket: TicketId
    key: Key  # the ticket's
    guest: Key
    by_key: Signature
    by_guest: Signature


class MemberRecord(Struct, array_like=True, frozen=True, forbid_unknown_fields=True, dict=True):
    author: Key

    @cached_property
    def raw(self) -> bytes:
        return encode(self)

    @cached_property
    def tag(self) -> bytes:
        return blake2b(self.raw, digest_size=8).digest()

    @cached_property
    def author_id(self) -> str:
        return peer_id(self.author).hex()


class Ownership(MemberRecord, tag=1, frozen=True):
    """The author has the network's key. The owners' key signs this record in its place."""

    signature: Signature = b""


class Ticket(MemberRecord, tag=2, frozen=True):
    """Whoever has the private half of `key` may join as the author's guest."""

    parent: TicketId | None  # by which the author came; None for an owner
    key: Key
    uses: Annotated[int, Meta(ge=1, le=MAX_USES)]
    expires: Date
    anywhere: bool  # the author and its guests meet in BitTorrent's DHT
    signature: Signature = b""

    @cached_property
    def id(self) -> bytes:
        return sha256(self.raw).digest()[:_TICKET_ID_BYTES]

    @property
    def issuer(self) -> str:
        return self.author_id


class Admission(MemberRecord, tag=3, frozen=True):
    """The author, the *witness*, found the ticket good when the guest first claimed it."""

    claim: Claim
    at: Date
    signature: Signature = b""

    @cached_property
    def guest(self) -> str:
        return peer_id(self.claim.guest).hex()


class Cancellation(MemberRecord, tag=4, frozen=True):
    ticket: TicketId
    at: Date
    signature: Signature = b""


class Expulsion(MemberRecord, tag=5, frozen=True):
    """It has no date, since no date could excuse the member."""

    member: Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES)]
    signature: Signature = b""


AnyRecord = Ownership | Ticket | Admission | Cancellation | Expulsion
R = TypeVar("R", bound=AnyRecord)

_DECODER: Decoder[AnyRecord] = Decoder(AnyRecord)


def sign_record(record: R, signer: Identity, owner: bytes) -> R:
    return replace(record, signature=signer.sign(_signed_part(record, owner)))


def parse_member_record(raw: bytes) -> AnyRecord:
    """Reads a record without checking its signatures. It has just one encoding, and so one tag."""
    try:
        record = _DECODER.decode(raw)
    except (DecodeError, UnicodeError, RecursionError):
        raise Refused(Reason.MALFORMED_STATEMENT) from None
    if record.raw != raw or not record.signature:
        raise Refused(Reason.MALFORMED_STATEMENT)
    return record


def open_member_record(raw: bytes, owner: bytes) -> AnyRecord:
    record = parse_member_record(raw)
    signer = owner if isinstance(record, Ownership) else record.author
    if not verify(signer, record.signature, _signed_part(record, owner)):
        raise Refused(Reason.BAD_SIGNATURE)
    if isinstance(record, Admission):
        check_claim(record.claim)
    return record


def make_claim(ticket: Ticket, key: Identity, guest: Identity) -> Claim:
    message = _CLAIM + ticket.id + guest.public
    return Claim(ticket.id, key.public, guest.public, key.sign(message), guest.sign(message))


def check_claim(claim: Claim) -> None:
    message = _CLAIM + claim.ticket + claim.guest
    signed = (claim.key, claim.by_key), (claim.guest, claim.by_guest)
    if not all(verify(key, signature, message) for key, signature in signed):
        raise Refused(Reason.BAD_SIGNATURE)


def _signed_part(record: AnyRecord, owner: bytes) -> bytes:
    return _RECORD + owner + encode(replace(record, signature=b""))
