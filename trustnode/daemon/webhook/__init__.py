"""Tells the user's webhook of convictions, held floods and clients that are down.

`notifier` looks at the node every few seconds, and compares it with what it has told. `outages`
decides which clients are down. `messages` words the difference, and `receiver` posts it.
"""
