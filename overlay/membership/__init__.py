"""Keeps the signed list of members, and lets only members use a link."""
