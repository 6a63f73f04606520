"""Lists for routers hold the local networks. Here that would shut out the user's own machines."""

from ipaddress import ip_network

from protocols.addresses import span_of
from protocols.hosts import shares_private
from trustnode.blocking.ranges import Ranges

_LOOPBACK = ("127.0.0.0/8", "::1/128", "::ffff:127.0.0.0/104")
_PRIVATE = (
    *("10.0.0.0/8", "100.64.0.0/10", "169.254.0.0/16", "172.16.0.0/12", "192.168.0.0/16"),
    *("fc00::/7", "fe80::/10"),
)
_SPANS = {text: span_of(ip_network(text)) for text in (*_PRIVATE, *_LOOPBACK)}


def spare_local(ranges: Ranges, network_name: str) -> tuple[Ranges, list[str]]:
    """Cuts out loopback and each private network that is covered whole, and names what it cut.

    A part of a private network is listed on purpose, and so is all of it in a `.local` network.
    """
    private = () if shares_private(network_name) else _PRIVATE
    spared = []
    for text in (*(text for text in private if ranges.around(_SPANS[text])), *_LOOPBACK):
        rest = ranges.without(_SPANS[text])
        if rest is not ranges:
            spared.append(text)
        ranges = rest
    return ranges, spared
