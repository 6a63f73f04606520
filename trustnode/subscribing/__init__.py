"""Subscriptions to the block lists that others publish. See docs/blocklist.md."""
