"""The datagrams of wire version 1, and what peers tell each other in the handshake."""

from enum import IntEnum
from hashlib import scrypt
from struct import Struct
from typing import NamedTuple

import msgpack
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from protocols.identity import Identity, verify
from protocols.limits import MAX_TIME, SAFE_DATAGRAM
from protocols.reasons import Reason, Refused
from protocols.wire.noise import nonce

VERSION = 1
PROLOGUE = b"trustnode wire 1"


class Packet(IntEnum):
    HELLO = 1
    WELCOME = 2
    FINISH = 3
    DATA = 4
    COOKIE = 5
    REFUSE = 6
    PROBE = 7


class Probe(IntEnum):
    """It stands in the place of the index."""

    TEST = 0  # from a port that the receiver has never sent to
    CONTROL = 1  # from the side port, which it has
    OPENING = 2  # to the side port; nobody reads it


# Each side names a link by a random index of its own choosing.
HEAD = Struct(">BI")  # every packet: its type, and the receiver's index (in HELLO, the sender's)
HELLO = Struct(">BIB16s")  # then the version and a cookie
WELCOME = Struct(">BII")  # then the sender's index
DATA = Struct(">BIQ")  # then the counter

NO_COOKIE = bytes(16)
TOKEN_BYTES = 12  # by which a probe is known
HELLO_PAYLOAD = 80  # the padded network name: no answer is over three times a hello's size
HELLO_BYTES = HELLO.size + 32 + HELLO_PAYLOAD + 16
MAX_PLAINTEXT = SAFE_DATAGRAM - DATA.size - 16

_WINDOW = 1024  # how far out of order a packet may arrive
_WINDOW_MASK = (1 << _WINDOW) - 1
_VOUCH = b"trustnode link key"
_FIELDS = (bytes, bytes, int, float, bool, bytes, bytes)


class Introduction(NamedTuple):
    """The payload of WELCOME and FINISH."""

    public: bytes  # the Ed25519 identity
    signature: bytes  # by which the identity vouches for the Noise static key
    work: int  # the identity work that the sender demands
    clock: float
    client: bool
    boot: bytes  # random, new at each start
    advertised: bytes  # a packed address, or empty
    unreachable: bool = False  # a client only because others cannot reach it; sent if true

    def pack(self) -> bytes:
        return bytes(msgpack.packb(self if self.unreachable else self[: len(_FIELDS)]))


def vouch(identity: Identity, static: bytes) -> bytes:
    return identity.sign(_VOUCH + static)


def open_introduction(payload: bytes, static: bytes) -> Introduction:
    try:
        unpacked = msgpack.unpackb(payload)
        fields = unpacked[: len(_FIELDS)]
    except (ValueError, TypeError, KeyError):
        raise Refused(Reason.MALFORMED_PACKET) from None
    if tuple(map(type, fields)) != _FIELDS or not 0 <= fields[3] <= MAX_TIME:
        raise Refused(Reason.MALFORMED_PACKET)
    introduction = Introduction(*fields)._replace(unreachable=unpacked[7:8] == [True])
    if not verify(introduction.public, introduction.signature, _VOUCH + static):
        raise Refused(Reason.UNPROVEN_IDENTITY)
    return introduction


def pre_shared_key(network_key: str | None) -> bytes:
    """Stretched, because a captured hello lets an outsider test guesses offline."""
    if network_key is None:
        return bytes(32)
    secret = network_key.encode(errors="surrogateescape")
    return scrypt(secret, salt=PROLOGUE, n=2**14, r=8, p=1, dklen=32)


class Channel:
    """Seals and opens the DATA packets of one link. Each opens at most once."""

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
