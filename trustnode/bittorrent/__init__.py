"""Brings bans to BitTorrent. `Guard` attaches a node to an application's libtorrent session."""

import logging
from typing import TYPE_CHECKING

log = logging.getLogger(__name__)

if TYPE_CHECKING:
    from trustnode.bittorrent.guard.guard import Guard
else:

    def __getattr__(name: str) -> object:
        """Loads `Guard` at first use, because watching a stock client needs no libtorrent."""
        if name != "Guard":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from trustnode.bittorrent.guard.guard import Guard

        return Guard


__all__ = ["Guard"]
