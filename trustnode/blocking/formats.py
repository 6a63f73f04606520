"""Block lists in the formats that BitTorrent clients and firewalls read.

No comments, and fixed labels: clients' parsers are brittle, and the user's notes are private.
"""

from collections.abc import Callable, Iterable

from protocols.errors import InvalidInput
from trustnode.blocking.addresses import Network, network_of
from trustnode.blocking.blocker import Ruling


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
        raise InvalidInput(f"unknown format {name!r:.60}; choose from {', '.join(FORMATS)}")


def render(rulings: Iterable[Ruling], name: str) -> str:
    return "".join(
        FORMATS[name](network, "trustnode denied" if ruling.listed else "trustnode distrusted")
        for ruling in rulings
        if (network := network_of(ruling.subject))
    )
