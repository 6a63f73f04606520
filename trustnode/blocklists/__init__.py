"""Holds lists of addresses: the allow and deny lists, subscriptions, and the node's block list."""

BLOCKLIST_TOKEN_FILE = "blocklist-token"  # in the data directory
STALE_HEADER = "Trustnode-Stale"  # the API sends it with the block list, as true or false
