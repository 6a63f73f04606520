"""Whom a node refuses: the allow and deny lists, the block policy, and block list files."""

from protocols.ratings import BITTORRENT

__all__ = ["BITTORRENT", "BLOCKLIST_TOKEN_FILE", "STALE_HEADER"]

BLOCKLIST_TOKEN_FILE = "blocklist-token"  # in the data directory
STALE_HEADER = "Trustnode-Stale"  # true or false, with the list
