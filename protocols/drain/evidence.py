"""Defines what the detector shows its user. None of it ever leaves the node."""

from typing import Literal

from msgspec import Struct

Outcome = Literal["convicted", "paused"]  # only a conviction is published
PeerStanding = Literal["new", "honest", "lagging", "tested", "stopped"]


class Dealing(Struct, frozen=True, kw_only=True):
    """A Dealing is what one host took of one torrent."""

    host: str  # a subject, as in `ip:1.2.3.4`
    torrent: str  # its name
    held: int  # bytes of it that we have
    sent: int
    progress: float  # from 0 to 1, as the host last claimed
    program: str  # as the host names it
    first_seen: float
    last_seen: float


class Evidence(Struct, frozen=True, kw_only=True):
    """Evidence says why a host or a range was banned."""

    subject: str
    outcome: Outcome
    reason: str  # a clause, as in "it took 3.1 copies of a torrent"
    at: float
    until: float | None  # when a pause ends. A conviction lasts as long as its rating blocks
    lost: int  # bytes that were sent in vain, and that no earlier evidence has counted
    dealings: list[Dealing]  # the largest few
    tests: list[float]  # when we dropped the host to read its next bitfield


class ConnectedPeer(Struct, frozen=True, kw_only=True):
    """A ConnectedPeer is one host on one torrent, at the latest look.

    It is `new` until it has taken enough to judge, and `honest` while its progress keeps up or
    after it has passed a test. It is `tested` from a drop until its answer, and `stopped` while
    its ban has yet to take hold.
    """

    dealing: Dealing
    standing: PeerStanding
