"""Works out who sent the good and the corrupt pieces, from the order of libtorrent's events.

Two things convict an address, and nothing else does:
- It sent every block of a piece that failed, each of which we saw requested and saw arrive.
- Smart-ban, which compares a failed piece's blocks with the good ones, caught it and nobody with
  whom it shared a failure. Now and then smart-ban misfires, and bans honest senders with the rest.

libtorrent's other bans are no proof: they also hit those who shared pieces with a poisoner and, in
v2 torrents, whoever was asked for a bad block next. Those who shared a failed piece are suspects,
and earn no good rating until one of them is convicted, or their own good blocks far outweigh it.

An "address" here is a sender's name, as `senders` gives it.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from threading import RLock
from typing import NamedTuple

from cachetools import FIFOCache

BLOCK = 16_384
SUSPICION = 600.0  # seconds for which a shared failure counts
SETTLING = 0.5  # seconds in which smart-ban deals with the other senders of a piece
OUTWEIGH = 8  # good blocks that make up for one in a failed piece for which nobody is convicted
MAX_PIECES = 16_384  # in flight, or waiting for late news of their blocks
MAX_PEERS = 16_384
MAX_FAILURES = 64  # shared failures remembered of one peer

NOBODY = "0.0.0.0"  # a sender that is never rated or blocked, such as a web seed

Piece = tuple[Hashable, int]  # torrent, index
Sender = tuple[Hashable, str]  # torrent, address


class _Failure(NamedTuple):
    at: float
    senders: frozenset[str]
    blocks: int  # that the owner of this record sent


@dataclass
class Record:
    """A Record holds what one address did in this session."""

    good_bytes: int = 0  # of pieces that passed, in whole blocks
    corrupt_pieces: int = 0  # proven
    refused: str | None = None  # why, if it was kept out
    corrupt_ports: frozenset[int] = field(default=frozenset(), repr=False)  # of a gateway
    failures: list[_Failure] = field(default_factory=list, repr=False)  # shared with others


@dataclass
class _Attempt:
    """An _Attempt is one download of a piece. News of its blocks can come late, or never."""

    asked: dict[int, set[str]] = field(default_factory=dict)
    senders: dict[int, str] = field(default_factory=dict)
    needed: frozenset[int] | None = None  # the piece's blocks, once it has failed
    passed: bool = False


class Blame:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.records = FIFOCache[str, Record](MAX_PEERS)
        self.served: dict[str, None] = {}  # news, which the owner takes away
        self.convicted: list[str] = []
        self.good_bytes = 0  # from all peers
        self._clock = clock
        self._adding = RLock()
        self._attempts = FIFOCache[Piece, _Attempt](MAX_PIECES)
        self._comparable = FIFOCache[Sender, bool](MAX_PEERS)  # by smart-ban; False once banned
        self._caught: dict[Sender, float] = {}  # by smart-ban, and when

    def record(self, address: str) -> Record:
        if record := self.records.get(address):
            return record
        with self._adding:
            return self.records.setdefault(address, Record())

    def copy_records(self) -> dict[str, Record]:
        """Returns the records. This is the only method that any thread may call."""
        with self._adding:
            return dict(self.records)

    def requested(self, piece: Piece, block: int, address: str) -> None:
        attempt = self._attempts.get(piece)
        if attempt is None or attempt.passed or attempt.needed is not None:
            self._close(piece)
            attempt = self._attempts[piece] = _Attempt()
        attempt.asked.setdefault(block, set()).add(address)
        attempt.senders.pop(block, None)

    def arrived(self, piece: Piece, block: int, address: str) -> None:
        attempt = self._attempts.get(piece)
        if attempt is None:
            return
        if attempt.passed:
            if attempt.asked.pop(block, None):
                self._credit(address)
            if not attempt.asked:
                del self._attempts[piece]
        elif block in attempt.senders:  # a next attempt, served from requests that were still open
            self._close(piece)
        else:
            attempt.senders[block] = address
            if attempt.needed is not None and attempt.senders.keys() >= attempt.needed:
                self._close(piece)

    def failed(self, piece: Piece, blocks: frozenset[int]) -> None:
        attempt = self._attempts.get(piece)
        if attempt is None or attempt.passed or attempt.needed is not None or not blocks:
            self._close(piece)
            return
        attempt.needed = blocks
        if attempt.senders.keys() >= blocks:
            self._close(piece)

    def passed(self, piece: Piece) -> None:
        """Credits the senders. A piece that a recheck or `add_piece` finished has none."""
        attempt = self._attempts.get(piece)
        if attempt is None or attempt.passed or attempt.needed is not None:
            self._close(piece)
            return
        attempt.passed = True
        for block, asked in list(attempt.asked.items()):
            if block in attempt.senders or len(asked) == 1:
                self._credit(attempt.senders.get(block) or asked.pop())
                del attempt.asked[block]
        if not attempt.asked:
            del self._attempts[piece]

    def banned(self, torrent: Hashable, address: str) -> None:
        """Notes a ban. A peer that returns gets smart-ban's error, which then proves nothing."""
        self._comparable[torrent, address] = False

    def smart_banned(self, torrent: Hashable, address: str) -> None:
        if self._comparable.get((torrent, address)):
            self._caught[torrent, address] = self._clock()
        self.banned(torrent, address)

    def review(self, settling: float = SETTLING, only: Hashable | None = None) -> None:
        """Convicts those whom smart-ban singled out, in every torrent or in `only`."""
        for (torrent, address), at in list(self._caught.items()):
            if self._clock() - at >= settling and only in (None, torrent):
                del self._caught[torrent, address]
                others = {name for one in self.record(address).failures for name in one.senders}
                if all(
                    self._comparable.get((torrent, other), True)
                    and not self.record(other).corrupt_pieces
                    for other in others - {address}
                ):
                    self._convict(address)

    def forget(self, torrent: Hashable | None = None) -> None:
        """Forgets the pieces in flight, which prove nothing after a recheck or lost events."""
        for table in (self._attempts, self._comparable, self._caught):
            for key in [key for key in table if torrent in (None, key[0])]:
                del table[key]  # type: ignore[arg-type]

    def is_clear(self, address: str) -> bool:
        """Tells whether it is unconvicted, and its recent failures are explained or outweighed."""
        record = self.record(address)
        since = self._clock() - SUSPICION
        if any(caught == address for _, caught in self._caught):
            return False
        doubtful = sum(
            blocks
            for at, senders, blocks in record.failures
            if at > since and not any(self.record(sender).corrupt_pieces for sender in senders)
        )
        return not record.corrupt_pieces and record.good_bytes >= OUTWEIGH * BLOCK * doubtful

    def is_spotless(self, address: str) -> bool:
        """Tells whether it has had no part in a failed piece, whoever was to blame."""
        record = self.record(address)
        return not (record.corrupt_pieces or record.failures)

    def _close(self, piece: Piece) -> None:
        attempt = self._attempts.pop(piece, None)
        if attempt is None or attempt.needed is None:
            return
        senders = frozenset(attempt.senders.values())
        if len(senders) == 1 and attempt.needed <= attempt.senders.keys() & attempt.asked.keys():
            self._convict(*senders)
            return
        for address, blocks in Counter(attempt.senders.values()).items():
            shared = self.record(address).failures
            shared[:] = [*shared[1 - MAX_FAILURES :], _Failure(self._clock(), senders, blocks)]
            self._comparable.setdefault((piece[0], address), True)

    def _convict(self, address: str) -> None:
        self.record(address).corrupt_pieces += 1
        if address != NOBODY:
            self.convicted.append(address)

    def _credit(self, address: str) -> None:
        self.record(address).good_bytes += BLOCK
        self.good_bytes += BLOCK
        self.served[address] = None
