"""Reputation for libtorrent. `Guard` attaches a node to an application's own session."""

from protocols.errors import InvalidInput

try:
    from trustnode.bittorrent.guard import Guard
except ModuleNotFoundError as error:
    if error.name != "libtorrent":
        raise
    raise InvalidInput(
        "BitTorrent needs libtorrent, which has wheels for Python 3.11 to 3.13: "
        "pip install 'libtorrent>=2.0.15,!=2.1.0,!=2.1.1'"
    ) from None

__all__ = ["Guard"]
