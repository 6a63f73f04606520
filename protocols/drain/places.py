"""Finds the host and the range that a peer's address belongs to."""

from functools import lru_cache
from typing import NamedTuple

from protocols.addresses import network_of, span_of, subject_of
from protocols.hosts import host_of, is_private


class PeerPlace(NamedTuple):
    host: str  # the subject that is rated
    range: str  # a /24, or an IPv6 /56
    private: bool


@lru_cache(maxsize=16_384)
def place_of(address: str) -> PeerPlace | None:
    """Returns the host and range of an IP address, and None for anything else, as an I2P peer."""
    network = network_of(address)
    if network is None or network.num_addresses > 1 or network.network_address.is_unspecified:
        return None
    host = host_of(network) or network
    wider = host.supernet(8) if host.version == 4 or host.num_addresses > 1 else host
    return PeerPlace(subject_of(host), subject_of(wider), is_private(span_of(network)))


@lru_cache(maxsize=65_536)
def range_of(host: str) -> str:
    place = place_of(host.partition("/")[0])
    return place.range if place else host
