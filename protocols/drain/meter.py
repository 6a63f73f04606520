"""Works out from a client's byte counters what passed between two looks.

libtorrent's counters usually go on from where the address's last connection ended, and sometimes do
not. For Transmission the watcher keeps the counters. They start at nothing on each connection, and
fall only when the watcher restarts. In doubt, a meter counts too little.
"""

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from attrs import Factory, define

_ROUNDING = 1024  # libtorrent carries whole kibibytes from one connection to the next
_MAX_ENDED = 8  # connections of one host whose last counts are kept


class Carry(Enum):
    """A Carry says which earlier connection's counters a new connection may go on from."""

    NEVER = auto()
    BY_ADDRESS = auto()
    BY_PORT = auto()  # libtorrent, when it allows several connections from one address


class Connection(NamedTuple):
    """A Connection is one peer of one torrent, as the client shows it."""

    address: str
    port: int
    sent: int  # bytes of the torrent, to the peer
    received: int
    progress: float  # from 0 to 1, as the peer claims
    names: tuple[str, ...] = ()  # what it calls its program, and how its peer ID begins
    is_outgoing: bool = False  # our client called it

    @property
    def name(self) -> str:
        return f"{self.address} {self.port}"

    @property
    def program(self) -> str:
        return " ".join(filter(None, self.names))


class ByteCounts(NamedTuple):
    sent: int = 0
    received: int = 0

    def follows(self, earlier: "ByteCounts") -> bool:
        return self.sent + _ROUNDING > earlier.sent and self.received + _ROUNDING > earlier.received


@define
class Meter:
    """A Meter follows the connections of one host to one torrent."""

    open: dict[str, ByteCounts] = Factory(dict)  # by address and port
    ended: list[tuple[str, ByteCounts]] = Factory(list)

    def read(self, connections: Iterable[Connection], carry: Carry) -> ByteCounts:
        """Returns what has passed since the last reading."""
        shown = {
            one.name: ByteCounts(one.sent, one.received)
            for one in connections
            if one.sent > 0 or one.received > 0
        }
        if shown == self.open:
            return ByteCounts()
        lasting = {
            name: before
            for name, before in self.open.items()
            if name in shown and (carry is Carry.NEVER or shown[name].follows(before))
        }
        if carry is not Carry.NEVER:
            self.ended += [(name, last) for name, last in self.open.items() if name not in lasting]
        sent = 0
        received = 0
        for name, counts in shown.items():
            before = lasting.get(name) or self._inherit(name, counts, carry)
            sent += max(0, counts.sent - before.sent)
            received += max(0, counts.received - before.received)
        self.open = shown
        del self.ended[:-_MAX_ENDED]
        return ByteCounts(sent, received)

    def _inherit(self, name: str, counts: ByteCounts, carry: Carry) -> ByteCounts:
        """Returns the most that a new connection's counters can have begun with."""
        possible = [
            (last, other)
            for other, last in self.ended
            if counts.follows(last) and (carry is Carry.BY_ADDRESS or other == name)
        ]
        if not possible:
            return ByteCounts()
        last, other = max(possible)
        self.ended.remove((other, last))
        return last
