"""Knows who is in the network, and which nodes manage a key."""
