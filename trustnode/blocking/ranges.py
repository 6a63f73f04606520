"""Very many ranges of addresses, packed: 8 bytes for each of IPv4, and 32 for each of IPv6.

A range is its first and last address in network order, so ranges sort as their bytes do. Having no
object for each keeps them small, quick to load, and out of the garbage collector's way.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from heapq import merge
from io import SEEK_CUR, BytesIO
from mmap import mmap
from socket import AF_INET, AF_INET6, inet_ntop
from struct import iter_unpack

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
        for version, width in _WIDTH.items():
            for first, last in iter_unpack(f"{width}s{width}s", self.packed[version]):
                yield Span(version, int.from_bytes(first), int.from_bytes(last))

    def around(self, span: Span) -> Span | None:
        """The range that holds all of the span, if one does."""
        version = span.version
        places = range(self._count(version))
        place = bisect_left(places, span.last, key=lambda at: self._at(version, at).last)
        if place in places and (found := self._at(version, place)).first <= span.first:
            return found
        return None

    def without(self, span: Span) -> "Ranges":
        """Cuts the span out. Returns this very object if no range holds any of it."""
        version = span.version
        places = range(self._count(version))
        start = bisect_left(places, span.first, key=lambda at: self._at(version, at).last)
        stop = bisect_right(places, span.last, key=lambda at: self._at(version, at).first)
        if start == stop:
            return self
        touched = Span(version, self._at(version, start).first, self._at(version, stop - 1).last)
        kept = map(pack, outside(touched, [span]))
        old = memoryview(self.packed[version])
        size = 2 * _WIDTH[version]
        new = b"".join([old[: start * size], *kept, old[stop * size :]])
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
        self._given = 0
        self._runs: dict[int, list[mmap]] = {4: [], 6: []}

    def add(self, packed: list[bytes]) -> int:
        """Returns how many it has been given so far."""
        self._loose += packed
        self._given += len(packed)
        if len(self._loose) >= _RUN:
            self._end_run()
        return self._given

    def merged(self) -> Ranges:
        self._end_run()
        return Ranges({v: _merged(self._runs.pop(v), width) for v, width in _WIDTH.items()})

    def _end_run(self) -> None:
        self._loose.sort()
        for version, width in _WIDTH.items():
            if content := b"".join([one for one in self._loose if len(one) == 2 * width]):
                run = mmap(-1, len(content))  # unlike the heap's, its memory is given back
                run.write(content)
                self._runs[version].append(run)
        self._loose = []


def pack(span: Span) -> bytes:
    width = _WIDTH[span.version]
    return span.first.to_bytes(width) + span.last.to_bytes(width)


def unpack(packed: bytes | bytearray) -> Span:
    width = len(packed) // 2
    first = int.from_bytes(packed[:width])
    return Span(4 if width == 4 else 6, first, int.from_bytes(packed[width:]))


def outside(span: Span, holes: Iterable[Span]) -> Iterator[Span]:
    """The parts of the span that no hole covers. The holes are in order, and may overlap."""
    version, first, last = span
    for hole in holes:
        if hole.version == version and hole.first <= last and first <= hole.last:
            if first < hole.first:
                yield Span(version, first, hole.first - 1)
            first = hole.last + 1
    if first <= last:
        yield Span(version, first, last)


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


def _merged(runs: list[mmap], width: int) -> bytes:
    merged = BytesIO()  # which hands over its content without a copy
    reached = -2  # the last address so far
    for packed in paced(merge(*(_split(run, 2 * width) for run in runs))):
        last = int.from_bytes(packed[width:])
        if last > reached:
            if int.from_bytes(packed[:width]) > reached + 1:
                merged.write(packed)
            else:
                merged.seek(-width, SEEK_CUR)
                merged.write(packed[width:])
            reached = last
    return merged.getvalue()


def _split(run: mmap, size: int) -> Iterable[bytes]:
    return (run[at : at + size] for at in range(0, len(run), size))
