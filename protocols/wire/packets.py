"""Defines the datagrams, and what peers tell each other in the handshake.

Nodes make a link only if they have the same wire version. So that any two can tell that they
differ, also in a closed network, HELLO and REFUSE have one form in all versions.
"""

from enum import IntEnum
from struct import Struct
from typing import Annotated

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from protocols.identity import Identity, verify
from protocols.limits import MAX_TIME, SAFE_DATAGRAM
from protocols.reasons import Reason, Refused
from protocols.wire.noise import nonce

VERSION = 2
HELLO_FORMAT = 1  # neither this nor the prologue changes with the version
PROLOGUE = b"trustnode wire 1"


class Packet(IntEnum):
    HELLO = 1
    WELCOME = 2
    FINISH = 3
    DATA = 4
    COOKIE = 5
    REFUSE = 6
    PROBE = 7


class ProbeKind(IntEnum):
    """In a PROBE, the kind takes the place of the index."""

    TEST = 0  # from a port that the receiver has never sent to
    CONTROL = 1  # from the side port, which it has
    OPENING = 2  # to the side port; nobody reads it


# Each side names a link by a random index of its own choosing.
HEAD = Struct(">BI")  # every packet: its type, and the receiver's index (in HELLO, the sender's)
HELLO = Struct(">BIB16s")  # then the format and a cookie
WELCOME = Struct(">BII")  # then the sender's index
DATA = Struct(">BIQ")  # then the counter

NO_COOKIE = bytes(16)
COMMUNITY_BYTES = 8
TOKEN_BYTES = 12  # by which a probe is known
HELLO_PAYLOAD = 80  # padded, so that no answer is over three times a hello's size
HELLO_BYTES = HELLO.size + 32 + HELLO_PAYLOAD + 16
MAX_PLAINTEXT = SAFE_DATAGRAM - DATA.size - 16

_WINDOW = 1024  # how far out of order a packet may arrive
_WINDOW_MASK = (1 << _WINDOW) - 1
_VOUCH = b"trustnode link key"

Time = Annotated[float, msgspec.Meta(ge=0, le=MAX_TIME)]


def exactly(length: int) -> msgspec.Meta:
    return msgspec.Meta(min_length=length, max_length=length)


class Role(IntEnum):
    SERVER = 0
    CLIENT = 1  # by its settings
    UNREACHABLE = 2  # a client only because others cannot reach it


class Credentials(msgspec.Struct, array_like=True, forbid_unknown_fields=True, frozen=True):
    """Credentials say where a node stands in its community."""

    community: bytes = b""  # how the owners' public key begins
    ownership: bytes = b""  # the signature of its Ownership record, if it is an owner
    digest: bytes = b""  # of its records of membership
    is_serving: bool = False  # it is a member, and has caught up


class Introduction(msgspec.Struct, array_like=True, forbid_unknown_fields=True, tag=VERSION):
    """An Introduction is the payload of WELCOME and FINISH."""

    public: bytes  # the Ed25519 identity
    signature: bytes  # by which the identity vouches for the Noise static key
    work: int  # the identity work that the sender demands
    clock: Time
    role: Role
    boot: Annotated[bytes, exactly(8)]  # random, new at each start
    advertised: bytes  # a packed address, or empty
    credentials: Credentials


def hello_payload(network: str) -> bytes:
    return network.encode().ljust(HELLO_PAYLOAD - 1, b"\0") + bytes([VERSION])


def open_hello(payload: bytes) -> tuple[bytes, int]:
    """Returns the sender's network and wire version. Version 1 left the last byte zero."""
    return payload.partition(b"\0")[0], payload[HELLO_PAYLOAD - 1] or 1


def vouch(identity: Identity, static: X25519PrivateKey) -> bytes:
    return identity.sign(_VOUCH + static.public_key().public_bytes_raw())


def open_introduction(payload: bytes, static: bytes) -> Introduction:
    """Raises `Refused`, with WIRE_VERSION for version 1, which alone welcomes other versions."""
    if payload[1:2] == b"\xc4":  # its array begins with a key, and not with the version
        raise Refused(Reason.WIRE_VERSION)
    try:
        introduction = msgspec.msgpack.decode(payload, type=Introduction)
    except msgspec.DecodeError:
        raise Refused(Reason.MALFORMED_PACKET) from None
    if not verify(introduction.public, introduction.signature, _VOUCH + static):
        raise Refused(Reason.UNPROVEN_IDENTITY)
    return introduction


class Channel:
    """A Channel seals and opens the DATA packets of one link. Each opens at most once."""

    __slots__ = ("_highest", "_receiving", "_remote_index", "_seen", "_sending", "_sent")

    def __init__(
        self, sending: ChaCha20Poly1305, receiving: ChaCha20Poly1305, remote_index: int
    ) -> None:
        self._sending = sending
        self._receiving = receiving
        self._remote_index = remote_index
        self._sent = self._seen = 0
        self._highest = -1

    def seal(self, plain: bytes) -> bytes:
        counter = self._sent
        self._sent += 1
        head = DATA.pack(Packet.DATA, self._remote_index, counter)
        return head + self._sending.encrypt(nonce(counter), plain, head)

    def open(self, packet: bytes) -> bytes:
        head = packet[: DATA.size]
        counter = int.from_bytes(head[HEAD.size :])
        behind = self._highest - counter
        if behind >= _WINDOW or (behind >= 0 and self._seen >> behind & 1):
            raise Refused(Reason.REPLAYED_PACKET)
        try:
            plain = self._receiving.decrypt(nonce(counter), packet[DATA.size :], head)
        except InvalidTag:
            raise Refused(Reason.FORGED_PACKET) from None
        if behind >= 0:
            self._seen |= 1 << behind
        else:
            self._seen = (self._seen << min(-behind, _WINDOW) | 1) & _WINDOW_MASK
            self._highest = counter
        return plain
