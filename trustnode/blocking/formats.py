"""Block lists in the formats that BitTorrent clients and firewalls read.

No comments, and fixed labels: clients' parsers are brittle, and the user's notes are private.
"""

from collections.abc import Callable, Iterable
from ipaddress import IPv4Network

from protocols.addresses import Network, network_of
from protocols.errors import InvalidInput, shown
from trustnode.blocking.ruling import Ruling

_NOBODY = IPv4Network("0.0.0.1")  # no packet on any network comes from it


def _dat(network: Network, label: str) -> str:
    return f"{network.network_address} - {network.broadcast_address} , 000 , {label}\n"


def _p2p(network: Network, label: str) -> str:
    """PeerGuardian's format has no IPv6."""
    line = f"{label}:{network.network_address}-{network.broadcast_address}\n"
    return line if network.version == 4 else ""


def _plain(network: Network, label: str) -> str:
    return f"{network.network_address if network.num_addresses == 1 else network}\n"


FORMATS: dict[str, Callable[[Network, str], str]] = {"dat": _dat, "p2p": _p2p, "plain": _plain}


def check_format(name: str) -> None:
    if name not in FORMATS:
        raise InvalidInput(f"unknown format {shown(name)}; choose from {', '.join(FORMATS)}")


def render(rulings: Iterable[Ruling], name: str, never_empty: bool = False) -> str:
    """`never_empty` gives a list with no IPv4 line a harmless one.

    Transmission keeps its old bans when a list is empty, and Deluge reads none that has only IPv6.
    """
    rows = [
        (network, "trustnode denied" if ruling.listed else "trustnode distrusted")
        for ruling in rulings
        if (network := network_of(ruling.subject))
    ]
    if never_empty and not any(network.version == 4 for network, _ in rows):
        rows.insert(0, (_NOBODY, "trustnode placeholder"))
    return "".join(FORMATS[name](network, label) for network, label in rows)
