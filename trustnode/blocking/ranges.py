"""Very many ranges of addresses, packed: 8 bytes for each of IPv4, and 32 for each of IPv6.

A range is its first and last address in network order, so ranges sort as their bytes do. Having no
object for each keeps them small, quick to load, and out of the garbage collector's way.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from heapq import merge
from socket import AF_INET, AF_INET6, inet_ntop

from attrs import field, frozen

from protocols.addresses import Span
from trustnode.blocking.pacing import paced

_WIDTH = {4: 4, 6: 16}  # the bytes of an address
_RUN = 8192  # ranges that are sorted at once, since a sort holds the GIL


@frozen
class Ranges:
    """They are in order, and none touches another."""

    packed: dict[int, bytes] = field(repr=False, factory=lambda: {4: b"", 6: b""})  # by IP version

    def __len__(self) -> int:
        return sum(map(self._count, _WIDTH))

    def __iter__(self) -> Iterator[Span]:
        for version in _WIDTH:
            for place in range(self._count(version)):
                yield self._at(version, place)

    def around(self, span: Span) -> Span | None:
        """The range that holds all of the span, if one does."""
        version = span.version
        places = range(self._count(version))
        place = bisect_left(places, span.last, key=lambda at: self._at(version, at).last)
        if place in places and (found := self._at(version, place)).first <= span.first:
            return found
        return None

    def without(self, span: Span) -> "Ranges":
        """The span must lie within one range."""
        whole = self.around(span)
        assert whole
        version = span.version
        place = bisect_left(range(self._count(version)), whole, key=lambda n: self._at(version, n))
        sides = Span(version, whole.first, span.first - 1), Span(version, span.last + 1, whole.last)
        kept = [pack(side) for side in sides if side.first <= side.last]
        old = memoryview(self.packed[version])
        size = 2 * _WIDTH[version]
        new = b"".join([old[: place * size], *kept, old[(place + 1) * size :]])
        return Ranges(self.packed | {version: new})

    def _count(self, version: int) -> int:
        return len(self.packed[version]) // (2 * _WIDTH[version])

    def _at(self, version: int, place: int) -> Span:
        size = 2 * _WIDTH[version]
        return unpack(self.packed[version][place * size : (place + 1) * size])


class Collector:
    """Takes packed ranges in any order, overlapping or not. For a thread."""

    def __init__(self) -> None:
        self._loose: list[bytes] = []
        self._runs: dict[int, list[bytes]] = {4: [], 6: []}

    def add(self, packed: bytes) -> None:
        self._loose.append(packed)
        if len(self._loose) == _RUN:
            self._end_run()

    def merged(self) -> Ranges:
        self._end_run()
        return Ranges({v: _merged(self._runs.pop(v), width) for v, width in _WIDTH.items()})

    def _end_run(self) -> None:
        self._loose.sort()
        for version, width in _WIDTH.items():
            self._runs[version].append(b"".join([r for r in self._loose if len(r) == 2 * width]))
        self._loose = []


def pack(span: Span) -> bytes:
    width = _WIDTH[span.version]
    return span.first.to_bytes(width) + span.last.to_bytes(width)


def unpack(packed: bytes | bytearray) -> Span:
    width = len(packed) // 2
    first = int.from_bytes(packed[:width])
    return Span(4 if width == 4 else 6, first, int.from_bytes(packed[width:]))


def spelled(version: int, number: int) -> str:
    """An address as text. `ipaddress` takes ten times as long."""
    return inet_ntop(AF_INET if version == 4 else AF_INET6, number.to_bytes(_WIDTH[version]))


def cidrs(span: Span) -> Iterator[str]:
    """The span's CIDR ranges as text. A single address has no length."""
    version, first, last = span
    bits = 8 * _WIDTH[version]
    while first <= last:
        aligned = (first & -first).bit_length() - 1 if first else bits
        free = min(aligned, (last - first + 1).bit_length() - 1)
        yield f"{spelled(version, first)}/{bits - free}" if free else spelled(version, first)
        first += 1 << free


def count_cidrs(span: Span) -> int:
    """They double in size up to the roundest address in the span, and halve from there."""
    end = span.last + 1
    low_bits = (span.first ^ end).bit_length() - 1
    roundest = end >> low_bits << low_bits
    return (roundest - span.first).bit_count() + (end - roundest).bit_count()


def _merged(runs: list[bytes], width: int) -> bytes:
    merged = bytearray()
    reached = -2  # the last address so far
    for packed in paced(merge(*(_split(run, 2 * width) for run in runs))):
        last = int.from_bytes(packed[width:])
        if last > reached:
            if int.from_bytes(packed[:width]) > reached + 1:
                merged += packed
            else:
                merged[-width:] = packed[width:]
            reached = last
    runs.clear()  # before the copy is made
    return bytes(merged)


def _split(run: bytes, size: int) -> Iterable[bytes]:
    return (run[at : at + size] for at in range(0, len(run), size))
