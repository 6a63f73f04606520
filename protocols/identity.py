"""Defines Ed25519 identities, their IDs and their proof of work (S/Kademlia's static puzzle)."""

import re
from hashlib import sha256

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey

ID_BYTES = 20
SIGNATURE_BYTES = 64
SHORT_ID = 12  # the digits of an ID that a person is shown

_PEER_ID = re.compile(r"[0-9a-f]{40}")


class Identity:
    def __init__(self, seed: bytes) -> None:
        self.key = Ed25519PrivateKey.from_private_bytes(seed)
        self._signer = SigningKey(seed)  # libsodium gives the same signatures, sooner
        self.public = self.key.public_key().public_bytes_raw()
        self.id = peer_id(self.public)
        self.name = self.id.hex()  # how the peer is written as a rater or a subject

    def sign(self, message: bytes) -> bytes:
        return self._signer.sign(message).signature


def peer_id(public: bytes) -> bytes:
    return sha256(public).digest()[:ID_BYTES]


def as_peer_id(name: str) -> bytes | None:
    """Returns the ID that a subject spells, if it spells one."""
    return bytes.fromhex(name) if _PEER_ID.fullmatch(name) else None


def work_of(public: bytes) -> int:
    """Counts the leading zero bits of the key's double hash, so every ID costs work."""
    return 256 - int.from_bytes(sha256(sha256(public).digest()).digest()).bit_length()


def verify(public: bytes, signature: bytes, message: bytes) -> bool:
    """Uses libsodium, which is faster than OpenSSL and refuses keys for which anyone can sign."""
    try:
        VerifyKey(public).verify(message, signature)
    except CryptoError:
        return False
    return True
