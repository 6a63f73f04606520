"""The drain detector at work beside a node, for `watch` and for the libtorrent adapter."""
