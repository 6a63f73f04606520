"""Defines the detector's input: what a client shows of one torrent's peers."""

from typing import NamedTuple

from protocols.drain.meter import Carry, Connection


class Look(NamedTuple):
    """A Look holds all the peers of a torrent at one moment."""

    torrent: str  # an ID that lasts
    name: str
    size: int  # bytes of the whole torrent, to which a peer's progress refers
    held: int  # those that we have
    piece: int
    connections: list[Connection]
    carry: Carry

    @classmethod
    def without_peers(cls, torrent: str) -> "Look":
        """Returns the look that ends all connections to a torrent."""
        return cls(torrent, "", 0, 0, 0, [], Carry.BY_ADDRESS)  # which keeps their counts
