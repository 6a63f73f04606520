"""Adapts a node to libtorrent. Importing it says what to install if libtorrent is missing."""

from protocols.errors import InvalidInput

try:
    import libtorrent  # noqa: F401
except ModuleNotFoundError:
    raise InvalidInput(
        "BitTorrent needs libtorrent, which has wheels for Python 3.11 to 3.13: "
        "pip install 'libtorrent>=2.0.15,!=2.1.0,!=2.1.1'"
    ) from None
