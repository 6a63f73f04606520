"""Derives a network's two keys from its `network_key`. Neither can be computed from the other."""

from hashlib import scrypt
from typing import NamedTuple

from protocols.identity import Identity

OPEN_PSK = bytes(32)

_SALT = b"trustnode wire 1"  # data directories hold hashes of keys that were salted with it


class NetworkKeys(NamedTuple):
    psk: bytes  # makes a handshake; every invitation holds it
    owner: bytes  # the public key that makes owners, and names the community
    signer: Identity | None = None  # its private half, which only an owner has

    @property
    def is_open(self) -> bool:
        return self.psk == OPEN_PSK

    def __repr__(self) -> str:
        return f"NetworkKeys(owner={self.owner.hex()})"


def derive_keys(network_key: str) -> NetworkKeys:
    """Stretches the key, because a captured hello lets an outsider test guesses offline."""
    secret = network_key.encode(errors="surrogateescape")
    stretched = scrypt(secret, salt=_SALT, n=2**14, r=8, p=1, dklen=64)
    signer = Identity(stretched[32:])
    return NetworkKeys(stretched[:32], signer.public, signer)


def open_keys(identity: Identity) -> NetworkKeys:
    """In an open network, a node owns a community of its own: those whom it invites."""
    return NetworkKeys(OPEN_PSK, identity.public, identity)
