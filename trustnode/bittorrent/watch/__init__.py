"""Follows a stock BitTorrent client through its web API, and puts the node's bans into it."""
