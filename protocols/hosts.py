"""Groups IP addresses into hosts, and says which are private."""

import re
from bisect import bisect_right
from ipaddress import ip_network
from math import inf

from protocols.addresses import (
    Network,
    Span,
    is_plain_ipv4,
    is_plain_name,
    looks_like_address,
    network_of,
    span_of,
    subject_of,
    within,
)

_GROUP = "[1-9a-f][0-9a-f]{0,3}"
PLAIN_64 = re.compile(rf"ip:(?:(?:0|{_GROUP}):){{0,3}}{_GROUP}::/64")  # it needs no parsing
_TEREDO = ip_network("2001::/32")  # a /64 of it is every client of one relay
_SITES = [ip_network("2000::/3"), ip_network("fc00::/7")]  # where a /64 is one home or one host


def _spans(*networks: str) -> dict[str, Span]:
    return {text: span_of(ip_network(text)) for text in networks}


# These are the private addresses, which name another machine on every site, or no machine.
LOOPBACK = _spans("127.0.0.0/8", "::1/128", "::ffff:127.0.0.0/104")
LOCAL_NETWORKS = _spans(
    *("10.0.0.0/8", "100.64.0.0/10", "169.254.0.0/16", "172.16.0.0/12", "192.168.0.0/16"),
    *("fc00::/7", "fe80::/10"),
)
_RESERVED = _spans(
    *("0.0.0.0/8", "192.0.0.0/24", "198.18.0.0/15", "224.0.0.0/3"),
    *("::/128", "64:ff9b:1::/48", "fec0::/10", "ff00::/8"),
)
_PRIVATE = sorted((LOOPBACK | LOCAL_NETWORKS | _RESERVED).values())


def host_of(network: Network) -> Network | None:
    """Returns what is rated for these addresses, such as a /64. None if they are several hosts."""
    if any(within(network, site) for site in _SITES) and not within(network, _TEREDO):
        return network.supernet(new_prefix=64) if network.prefixlen >= 64 else None
    return network if network.num_addresses == 1 else None


def host_name(subject: str) -> str:
    """Returns the subject that is rated for an address's host. Any other stands for itself."""
    plain = is_plain_ipv4(subject) or PLAIN_64.fullmatch(subject)
    network = None if plain else network_of(subject)
    host = network and host_of(network)
    return subject_of(host) if host else subject


def with_host(subject: str) -> list[str]:
    """Returns the subject, and then its host if that has another name."""
    return list(dict.fromkeys([subject, host_name(subject)]))


def is_host(network: Network) -> bool:
    """Says whether ratings of it can block it."""
    return network.num_addresses == 1 or network == host_of(network)


def names_a_host(subject: str) -> bool:
    """Says whether it is a host or an address of one, spelled as it is rated."""
    if not subject.startswith("ip:") or is_plain_ipv4(subject):
        return subject.startswith("ip:")
    network = network_of(subject)
    return network is not None and is_host(network) and subject_of(network) == subject


def why_it_blocks_nothing(subject: str) -> str | None:
    """Returns a warning if the subject looks like addresses, but no rating of it can block one."""
    if is_plain_ipv4(subject) or is_plain_name(subject):
        return None
    network = network_of(subject)
    if network and not is_host(network):
        return "ratings block single hosts, never a range: put a range on the deny list"
    if network is None and looks_like_address(subject):
        return (
            "this is not one IP address, so it is rated as a name and blocks nothing: "
            "rate an address such as 203.0.113.7, or put a range on the deny list"
        )
    return None


def is_private(span: Span) -> bool:
    version, first, last = span
    kind, _, high = _PRIVATE[bisect_right(_PRIVATE, (version, first, inf)) - 1]
    return kind == version and last <= high


def shares_private(network_name: str) -> bool:
    """Says whether private addresses count. All peers agree, since statements sign the name."""
    return network_name.rpartition(".")[2] == "local"
