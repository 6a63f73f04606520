"""`trustnode share` and `fetch`: a small BitTorrent client on the adapter."""

import trustnode.bittorrent  # noqa: F401  (it says so if libtorrent is missing)
