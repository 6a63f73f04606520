"""Holds the small BitTorrent client behind `trustnode share` and `trustnode fetch`."""

import trustnode.bittorrent.guard  # noqa: F401  (it says so if libtorrent is missing)
