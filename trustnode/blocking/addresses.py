"""IP addresses as subjects: how they are grouped, which are private, and sets of them."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import (
    IPv4Address,
    IPv4Network,
    IPv6Address,
    IPv6Network,
    ip_network,
    summarize_address_range,
)
from typing import NamedTuple, TypeVar

T = TypeVar("T")
Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

_MAPPED = ip_network("::ffff:0:0/96")
_TEREDO = ip_network("2001::/32")  # a /64 of it is every client of one relay
_SITES = [ip_network("2000::/3"), ip_network("fc00::/7")]  # where a /64 is one home or one host
_PRIVATE = [  # these name another machine on every site, or no machine
    ip_network(text)
    for texts in (
        ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "198.18.0.0/15"),
        ("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "192.0.0.0/24", "224.0.0.0/3"),
        ("::/127", "fc00::/7", "fe80::/9", "ff00::/8", "64:ff9b:1::/48"),
    )
    for text in texts
]


class Span(NamedTuple):
    """Consecutive addresses, as numbers."""

    version: int
    first: int
    last: int

    def ends(self) -> tuple[Address, Address]:
        kind = IPv4Address if self.version == 4 else IPv6Address
        return kind(self.first), kind(self.last)

    def networks(self) -> Iterator[Network]:
        return summarize_address_range(*self.ends())


@lru_cache(maxsize=16_384)
def network_of(text: str) -> Network | None:
    """The address or CIDR range that `text` spells, with or without `ip:`."""
    text = text[3:] if text[:3].lower() == "ip:" else text
    address, slash, length = text.strip().partition("/")
    address = address.removeprefix("[").removesuffix("]").partition("%")[0]
    try:
        network = ip_network(address + slash + length, strict=False)
    except ValueError:
        return None
    if within(network, _MAPPED):
        return IPv4Network((int(network.network_address) & 0xFFFF_FFFF, network.prefixlen - 96))
    return network


def subject_of(network: Network) -> str:
    return f"ip:{network.network_address if network.num_addresses == 1 else network}"


def span_of(network: Network) -> Span:
    return Span(network.version, int(network.network_address), int(network.broadcast_address))


def within(inner: Network, outer: Network) -> bool:
    return inner.prefixlen >= outer.prefixlen and inner.network_address in outer


def host_of(network: Network) -> Network | None:
    """What is rated for these addresses, such as an IPv6 /64. None if they span several hosts."""
    if any(within(network, site) for site in _SITES) and not within(network, _TEREDO):
        return network.supernet(new_prefix=64) if network.prefixlen >= 64 else None
    return network if network.num_addresses == 1 else None


def is_private(network: Network) -> bool:
    return any(within(network, private) for private in _PRIVATE)


def shares_private(network_name: str) -> bool:
    """A network says so in its name, which every statement signs, so all its peers agree."""
    return network_name.rpartition(".")[2] == "local"


def flatten(layers: Iterable[tuple[Span, T]]) -> list[tuple[Span, T]]:
    """Disjoint spans in order, IPv4 first. Where layers overlap, the later one shows."""
    ordered = list(layers)
    edges = sorted(
        (span.version, edge, layer)
        for layer, (span, _) in enumerate(ordered)
        for edge in (span.first, span.last + 1)
    )
    flat: list[tuple[Span, T]] = []
    covering: set[int] = set()
    start, last_top = 0, None
    for version, edge, layer in edges:
        if covering and edge > start:
            top = max(covering)
            if top == last_top and flat[-1][0].last + 1 == start:
                start = flat.pop()[0].first
            flat.append((Span(version, start, edge - 1), ordered[top][1]))
            last_top = top
        covering ^= {layer}
        start = edge
    return flat
