"""An invitation holds all that a guest needs to join, as one string that survives a chat.

It is `trustnode1-`, its fields in base 32, and a checksum of both. It holds the network's key, so
no error quotes it.
"""

import re
from base64 import b32decode, b32encode
from hashlib import sha256
from typing import Annotated, NamedTuple

from msgspec import DecodeError, Meta, Struct, msgpack

from protocols.errors import InvalidInput
from protocols.identity import ID_BYTES

MAX_LENGTH = 4000  # characters: a terminal takes 4,095 on a line
MAX_ADDRESSES = 8

_VERSION = 1
_FORM = re.compile(r"trustnode([0-9]{1,3})-(.*)")
_CHECK = 8  # characters, so one mistake in 2⁴⁰ passes
_BREAKS = re.compile(r"[\s\u00ad\u200b-\u200f\u2060\ufeff]")  # that programs put into long words
_AROUND = "\"'`<>“”‘’.,"


class Invitation(NamedTuple):
    network: str
    network_key: str | None
    identity_work: int
    addresses: list[str]  # each HOST:PORT
    inviter: str  # a peer ID


class _Fields(Struct, array_like=True):
    """Further fields are ignored, so that a later release can add some."""

    network: str
    key: str
    work: int
    addresses: Annotated[list[str], Meta(min_length=1, max_length=MAX_ADDRESSES)]
    inviter: Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES)]


def encode(invitation: Invitation) -> str:
    network, key, work, addresses, inviter = invitation
    try:
        packed = msgpack.encode([network, key or "", work, addresses, bytes.fromhex(inviter)])
    except UnicodeError:
        raise InvalidInput("no invitation can carry a network key that is not UTF-8") from None
    text = f"trustnode{_VERSION}-{_base32(packed)}"
    if len(text) + _CHECK > MAX_LENGTH:
        raise InvalidInput("the network key and the addresses are too long for an invitation")
    return text + _checksum(text)


def decode(pasted: str) -> Invitation:
    """Checks the fields' types. The caller must check that their values make valid settings."""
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
    if int(form[1]) != _VERSION:
        raise InvalidInput("the invitation was made by a newer release; upgrade trustnode")
    body = form[2][:-_CHECK].upper()
    try:
        got = msgpack.decode(b32decode(body + "=" * (-len(body) % 8)), type=_Fields)
    except (ValueError, DecodeError, RecursionError):
        raise InvalidInput("the invitation is malformed; ask for a new one") from None
    return Invitation(got.network, got.key or None, got.work, got.addresses, got.inviter.hex())


def _checksum(text: str) -> str:
    return _base32(sha256(text.encode()).digest())[:_CHECK]


def _base32(content: bytes) -> str:
    return b32encode(content).decode().rstrip("=").lower()
