"""Keeps the evidence of our own bans, and the counts of upload. None of it leaves the node."""
