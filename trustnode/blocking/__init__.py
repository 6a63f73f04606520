"""Whom a node refuses: the allow and deny lists, the block policy, and block list files."""

BITTORRENT = "bittorrent"  # the context in which the libtorrent adapter rates addresses
BLOCKLIST_TOKEN_FILE = "blocklist-token"  # in the data directory
