"""Reputation for libtorrent. `Guard` attaches a Node to an application's own session."""

from protocols.errors import InvalidInput

try:
    from trustnode.bittorrent.guard import Guard
except ModuleNotFoundError as error:
    if error.name != "libtorrent":
        raise
    raise InvalidInput("BitTorrent needs libtorrent: pip install 'trustnode[bittorrent]'") from None

__all__ = ["Guard"]
