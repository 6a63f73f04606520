"""Whom a node refuses: the allow and deny lists, its rulings, and block list files."""

BLOCKLIST_TOKEN_FILE = "blocklist-token"  # in the data directory
STALE_HEADER = "Trustnode-Stale"  # true or false, with the list
