"""An invitation holds all that a guest needs to join, as one string that survives a chat.

It is `trustnode2-`, its fields in base 32, and a checksum of both. It is a secret until it has been
used, so no error quotes it.
"""

import re
from base64 import b32decode, b32encode
from hashlib import sha256
from typing import Annotated, NamedTuple

from msgspec import DecodeError, Meta, Struct, msgpack

from protocols.errors import InvalidInput
from protocols.identity import Identity
from protocols.membership.keys import NetworkKeys
from protocols.membership.records import Key, Ticket, open_member_record
from protocols.reasons import Refused

MAX_LENGTH = 4000  # characters: a terminal takes 4,095 on a line
MAX_ADDRESSES = 8

_VERSION = 2
_FORM = re.compile(r"trustnode([0-9]{1,3})-(.*)")
_CHECK = 8  # characters, so one mistake in 2⁴⁰ passes
_BREAKS = re.compile(r"[\s\u00ad\u200b-\u200f\u2060\ufeff]")  # that programs put into long words
_AROUND = "\"'`<>“”‘’.,"
_MALFORMED = "the invitation is malformed; ask for a new one"


class Invitation(NamedTuple):
    network: str
    identity_work: int
    addresses: list[str]  # each HOST:PORT
    keys: NetworkKeys  # their signer does not travel
    ticket: Ticket
    seed: bytes  # of the ticket's key

    @property
    def inviter(self) -> str:
        return self.ticket.issuer

    @property
    def is_open(self) -> bool:
        return self.keys.is_open

    def __repr__(self) -> str:
        return f"Invitation(network={self.network!r}, inviter={self.inviter})"


class _Fields(Struct, array_like=True):
    """Further fields are ignored, so that a later release can add some."""

    network: str
    work: int
    addresses: Annotated[list[str], Meta(max_length=MAX_ADDRESSES)]
    psk: Key
    owner: Key
    ticket: bytes
    seed: Key


def encode(invitation: Invitation) -> str:
    network, work, addresses, keys, ticket, seed = invitation
    fields = _Fields(network, work, addresses, keys.psk, keys.owner, ticket.raw, seed)
    text = f"trustnode{_VERSION}-{_base32(msgpack.encode(fields))}"
    if len(text) + _CHECK > MAX_LENGTH:
        raise InvalidInput("the addresses are too long for an invitation")
    return text + _checksum(text)


def decode(pasted: str) -> Invitation:
    """Checks the ticket, and the fields' types. The caller must check that they make settings."""
    body = _body_of(pasted).upper()
    try:
        got = msgpack.decode(b32decode(body + "=" * (-len(body) % 8)), type=_Fields)
        ticket = open_member_record(got.ticket, got.owner)
    except (ValueError, DecodeError, RecursionError, Refused):
        raise InvalidInput(_MALFORMED) from None
    if not (isinstance(ticket, Ticket) and ticket.key == Identity(got.seed).public):
        raise InvalidInput(_MALFORMED)
    keys = NetworkKeys(got.psk, got.owner)
    return Invitation(got.network, got.work, got.addresses, keys, ticket, got.seed)


def _body_of(pasted: str) -> str:
    text = _BREAKS.sub("", pasted).strip(_AROUND)
    if len(text) > MAX_LENGTH:
        raise InvalidInput(f"that is no invitation: it has over {MAX_LENGTH:,} characters")
    form = _FORM.fullmatch(text)
    if form is None:
        raise InvalidInput(
            "that is no invitation, or its start is mistyped or cut off: "
            f"one begins with trustnode{_VERSION}-"
        )
    if not text.isascii() or _checksum(text[:-_CHECK]) != text[-_CHECK:]:
        raise InvalidInput("the invitation is mistyped or cut short; copy the whole of it again")
    if int(form[1]) > _VERSION:
        raise InvalidInput("the invitation was made by a newer release; upgrade trustnode")
    if int(form[1]) < _VERSION:
        raise InvalidInput(
            "the invitation was made by an earlier release; ask the inviter to upgrade "
            "trustnode, and to make a new one"
        )
    return form[2][:-_CHECK]


def _checksum(text: str) -> str:
    return _base32(sha256(text.encode()).digest())[:_CHECK]


def _base32(content: bytes) -> str:
    return b32encode(content).decode().rstrip("=").lower()
