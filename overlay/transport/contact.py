"""A contact is a peer's ID with the address that it was found at."""

from functools import lru_cache

from kademlia.node import Node

from overlay.addresses import Address, pack_address, place_of, unpack_address
from protocols.identity import ID_BYTES

ANYONE = b"\0"  # in place of an ID: whoever is at the address. No referral can spell it.


class Contact(Node):  # type: ignore[misc]
    id: bytes
    long_id: int
    ip: str

    def __init__(self, peer: bytes, address: Address, boot: bytes = b"") -> None:
        super().__init__(peer, *address)
        self.address = address
        self.place = place_of(self.ip)
        self.wire = peer + pack_address(address)
        self.boot = boot  # differs after the peer restarts; empty for hearsay


@lru_cache(maxsize=16_384)
def unpack_contact(wire: bytes) -> Contact:
    return Contact(wire[:ID_BYTES], unpack_address(wire[ID_BYTES:]))


def contact_from_hex(text: str) -> Contact:
    return unpack_contact(bytes.fromhex(text))
