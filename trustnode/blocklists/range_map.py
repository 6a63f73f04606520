"""Finds the range around an address, and makes overlapping ranges disjoint.

A *packed* range is its first and last address in network order: 8 bytes for IPv4, and 32 for IPv6.
Packed ranges sort as their bytes do. Half a million of them need no object each, which keeps them
small, quick to load, and out of the garbage collector's way.
"""

import re
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from heapq import heappop, heappush, merge
from itertools import chain, islice
from socket import AF_INET, AF_INET6, inet_ntop
from struct import iter_unpack
from typing import Any, Generic, TypeVar
from uuid import uuid4

from overlay.pacing import paced
from protocols.addresses import Span

T = TypeVar("T")

_WIDTH = {4: 4, 6: 16}  # the bytes of an address, by IP version
_RUN = 8192  # ranges that are sorted at once, since a sort holds the GIL
_HISTORY = 4096  # changes that a map remembers
_BEYOND = Span(7, 0, 0)  # it sorts after every address


class RangeMap(Generic[T]):
    """A RangeMap holds disjoint ranges in order, each with a value.

    Only its maker changes it, and before it shares the map, so any thread may read one.
    """

    def __init__(self, items: Iterable[tuple[Span, T]] = ()) -> None:
        """Takes items that are disjoint and in order, as `overlay` yields them."""
        self._origin = uuid4().hex  # its copies have the same
        self._changes = 0
        self._history: deque[Span] = deque(maxlen=_HISTORY)  # the windows of the latest changes
        self._packed = {version: bytearray() for version in _WIDTH}
        self._values: dict[int, list[T]] = {version: [] for version in _WIDTH}
        self.extend(items)

    @classmethod
    def filled(cls, packed: Mapping[int, bytes], value: T) -> "RangeMap[T]":
        """Gives the same value to all the ranges that `union` has returned."""
        ranges = cls()
        for version, content in packed.items():
            ranges._packed[version] += content
            ranges._values[version] = [value] * (len(content) // (2 * _WIDTH[version]))
        return ranges

    def __len__(self) -> int:
        return sum(map(len, self._values.values()))

    def __iter__(self) -> Iterator[tuple[Span, T]]:
        for version, width in _WIDTH.items():
            ends = iter_unpack(f"{width}s{width}s", self._packed[version])
            for (first, last), value in zip(ends, self._values[version], strict=True):
                yield Span(version, int.from_bytes(first), int.from_bytes(last)), value

    def __getitem__(self, place: int) -> tuple[Span, T]:
        of_ipv4 = len(self._values[4])
        return self._item(4, place) if place < of_ipv4 else self._item(6, place - of_ipv4)

    @property
    def edition(self) -> str:
        """Returns a tag that tells it from every map with other content."""
        return f"{self._origin}-{self._changes}"

    def changes_since(self, edition: str) -> list[Span] | None:
        """Returns the windows in which it differs from an earlier edition, or None if unknown."""
        origin, _, changes = edition.partition("-")
        if origin != self._origin or not re.fullmatch(r"[0-9]{1,18}", changes):
            return None
        if not 0 <= (count := self._changes - int(changes)) <= len(self._history):
            return None
        return sorted(set(islice(reversed(self._history), count)))

    def values(self) -> Iterator[T]:
        return chain(*self._values.values())

    def find(self, span: Span) -> tuple[Span, T] | None:
        """Returns the range that holds all of the span, with its value."""
        if not self._values[span.version]:
            return None
        place = self._count_before(span.version, span.last)
        if place == len(self._values[span.version]):
            return None
        found = self._item(span.version, place)
        return found if found[0].first <= span.first else None

    def count_in(self, window: Span) -> int:
        return len(self._places(window))

    def overlapping(self, window: Span) -> list[tuple[Span, T]]:
        """Returns the ranges that have an address in the window, whole."""
        return [self._item(window.version, place) for place in self._places(window)]

    def within(self, window: Span) -> list[tuple[Span, T]]:
        """Returns the same ranges, but only as far as they lie in the window."""
        version, first, last = window
        return [
            (Span(version, max(span.first, first), min(span.last, last)), value)
            for span, value in self.overlapping(window)
        ]

    def extend(self, items: Iterable[tuple[Span, T]]) -> None:
        """Gives a new map more items, which come after all that it has."""
        for span, value in items:
            self._packed[span.version] += pack(span)
            self._values[span.version].append(value)

    def replace(self, window: Span, items: list[tuple[Span, T]]) -> bool:
        """Puts the items in place of all that lies in the window. Returns whether that differs.

        A range that touches the window's edge is joined to an equal one on the other side.
        """
        version, first, last = window
        width = _WIDTH[version]
        places = self._places(widened(window))
        old = [self._item(version, place) for place in places]
        before = [(s._replace(last=first - 1), value) for s, value in old[:1] if s.first < first]
        after = [(s._replace(first=last + 1), value) for s, value in old[-1:] if s.last > last]
        new = _spliced(_spliced(before, items), after)
        if new == old:
            return False
        packed = b"".join(pack(span) for span, _ in new)
        self._packed[version][2 * width * places.start : 2 * width * places.stop] = packed
        self._values[version][places.start : places.stop] = [value for _, value in new]
        self._changes += 1
        self._history.append(window)
        return True

    def copy(self) -> "RangeMap[T]":
        """The copy has the same edition and history, so only one of the two may go on changing."""
        copy = RangeMap[T]()
        copy._origin, copy._changes = self._origin, self._changes
        copy._history = self._history.copy()
        copy._packed = {version: packed.copy() for version, packed in self._packed.items()}
        copy._values = {version: values.copy() for version, values in self._values.items()}
        return copy

    def _places(self, window: Span) -> range:
        version, first, last = window
        start, stop = self._count_before(version, first), self._count_before(version, last)
        is_begun = stop < len(self._values[version]) and self._item(version, stop)[0].first <= last
        return range(start, stop + is_begun)

    def _count_before(self, version: int, address: int) -> int:
        """Counts the ranges that end before the address."""
        packed, width = self._packed[version], _WIDTH[version]
        ends = range(width, len(packed), 2 * width)
        wanted = bytearray(address.to_bytes(width))
        return bisect_left(ends, wanted, key=lambda at: packed[at : at + width])

    def _item(self, version: int, place: int) -> tuple[Span, T]:
        packed, width = self._packed[version], _WIDTH[version]
        middle = (2 * place + 1) * width
        first, last = packed[middle - width : middle], packed[middle : middle + width]
        span = Span(version, int.from_bytes(first), int.from_bytes(last))
        return span, self._values[version][place]


class PrefixMap(dict[Span, T]):
    """A PrefixMap holds CIDR ranges that may lie within each other, and that change one by one."""

    def __init__(self) -> None:
        self._host_masks: list[int] = []  # one for each size of range so far, narrowest first

    def __setitem__(self, span: Span, value: T) -> None:
        if span.last - span.first not in self._host_masks:
            self._host_masks = sorted([*self._host_masks, span.last - span.first])
        super().__setitem__(span, value)

    def around(self, span: Span) -> Iterator[T]:
        """Yields the values of the ranges that hold all of the span, narrowest first."""
        version, first, last = span
        for mask in self._host_masks:
            value = self.get(Span(version, first & ~mask, first | mask))
            if value is not None and last <= first | mask:
                yield value


def overlay(*layers: Iterable[tuple[Span, T]]) -> Iterator[tuple[Span, T]]:
    """Yields disjoint ranges in order, each with the value that shows there.

    Each layer must be in order, and may overlap itself. An earlier layer hides a later one, and
    within a layer the narrowest range shows. Neighbours that show the same object are joined.
    """
    pieces = _pieces(merge(*(_ranked(layer, rank) for rank, layer in enumerate(layers))))
    if held := next(pieces, None):
        for span, value in pieces:
            if value is held[1] and span[:2] == (held[0].version, held[0].last + 1):
                held = held[0]._replace(last=span.last), value
            else:
                yield held
                held = span, value
        yield held


def union(ranges: Iterator[bytes]) -> dict[int, bytes]:
    """Joins packed ranges that overlap or touch, and packs them in order, by IP version.

    The ranges may come in any order. Call it on a thread.
    """
    runs: dict[int, list[Iterator[tuple[bytes, bytes]]]] = {version: [] for version in _WIDTH}
    while run := sorted(islice(ranges, _RUN)):
        for version, width in _WIDTH.items():
            content = b"".join([one for one in run if len(one) == 2 * width])
            runs[version].append(iter_unpack(f"{width}s{width}s", content))
    return {version: _joined(merge(*runs.pop(version))) for version in _WIDTH}


def widened(span: Span) -> Span:
    """Adds the address on either side of the span."""
    version, first, last = span
    return Span(version, max(first - 1, 0), min(last + 1, (1 << 8 * _WIDTH[version]) - 1))


def pack(span: Span) -> bytes:
    version, first, last = span
    return first.to_bytes(_WIDTH[version]) + last.to_bytes(_WIDTH[version])


def spelled(version: int, address: int) -> str:
    """Writes an address as text, ten times as fast as `ipaddress` does."""
    return inet_ntop(AF_INET if version == 4 else AF_INET6, address.to_bytes(_WIDTH[version]))


def cidr_spans(span: Span) -> Iterator[Span]:
    """Yields the fewest CIDR ranges that make up the span."""
    version, first, last = span
    while first <= last:
        widest = 1 << (last - first + 1).bit_length() - 1
        size = min(first & -first or widest, widest)
        yield Span(version, first, first + size - 1)
        first += size


def cidrs(span: Span) -> Iterator[str]:
    """Yields the span's CIDR ranges as text. A single address has no prefix length."""
    for version, first, last in cidr_spans(span):
        length = 8 * _WIDTH[version] - (last - first).bit_length()
        yield spelled(version, first) + (f"/{length}" if first < last else "")


def count_cidrs(span: Span) -> int:
    """Counts what `cidrs` yields: sizes grow up to the span's roundest address, and then shrink."""
    end = span.last + 1
    low_bits = (span.first ^ end).bit_length() - 1
    roundest = end >> low_bits << low_bits
    return (roundest - span.first).bit_count() + (end - roundest).bit_count()


def _spliced(left: list[tuple[Span, T]], right: list[tuple[Span, T]]) -> list[tuple[Span, T]]:
    """Chains the two, and joins the ranges where they meet if those touch and are equal."""
    if left and right and left[-1][0].last + 1 == right[0][0].first and left[-1][1] == right[0][1]:
        return [*left[:-1], (left[-1][0]._replace(last=right[0][0].last), right[0][1]), *right[1:]]
    return left + right


def _ranked(layer: Iterable[tuple[Span, T]], rank: int) -> Iterator[tuple[Span, Any, T]]:
    """Gives each range a precedence that no other has. The lowest shows."""
    for place, (span, value) in enumerate(layer):
        yield span, (rank, span.last - span.first, place), value


def _pieces(ranked: Iterable[tuple[Span, Any, T]]) -> Iterator[tuple[Span, T]]:
    """Sweeps over the addresses, with a heap of the ranges that have begun."""
    begun: list[tuple[Any, int, Any]] = []  # the precedence, the last address and the value
    version = position = 0  # all before this has been yielded
    for span, precedence, value in chain(ranked, [(_BEYOND, None, None)]):
        while begun and (version, position) < span[:2]:
            _, last, shown = begun[0]
            if version == span.version and span.first <= last:
                last = span.first - 1
            else:
                heappop(begun)
            if position <= last:
                yield Span(version, position, last), shown
                position = last + 1
        version, position, last = span
        is_hidden = begun and begun[0][0] < precedence and last <= begun[0][1]
        if not is_hidden:
            heappush(begun, (precedence, last, value))


def _joined(ends: Iterable[tuple[bytes, bytes]]) -> bytes:
    joined = bytearray()
    reached = -2  # the last address so far
    for first, last in paced(ends):
        if (end := int.from_bytes(last)) > reached:
            if int.from_bytes(first) > reached + 1:
                joined += first + last
            else:
                joined[-len(last) :] = last
            reached = end
    return bytes(joined)
