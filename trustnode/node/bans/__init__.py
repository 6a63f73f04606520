"""Runs the block policy in a node. `bans.py` connects the parts."""
