"""Lists for routers hold the private networks. Here that would shut out the user's own machines."""

from ipaddress import ip_network

from protocols.addresses import span_of
from protocols.hosts import shares_private
from trustnode.blocking.ranges import Ranges

_LOCAL = {
    text: span_of(ip_network(text))
    for texts in (
        ("10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12"),
        ("192.168.0.0/16", "::1/128", "fc00::/7", "fe80::/10"),
    )
    for text in texts
}


def spare_local(ranges: Ranges, network_name: str) -> tuple[Ranges, list[str]]:
    """Cuts out each that is covered whole, and names those. A part of one is listed on purpose."""
    if shares_private(network_name):
        return ranges, []
    spared = [text for text, span in _LOCAL.items() if ranges.around(span)]
    for text in spared:
        ranges = ranges.without(_LOCAL[text])
    return ranges, spared
