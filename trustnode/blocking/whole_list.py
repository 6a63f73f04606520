"""The block list with its subscribed entries. Its rulings are made only as they are read."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from hashlib import sha256
from heapq import merge
from itertools import islice
from operator import eq, itemgetter
from typing import NamedTuple, overload

from attrs import frozen

from protocols.addresses import Span, span_named
from trustnode.blocking.briefs import Ban, in_full
from trustnode.blocking.lists import ALLOW, Entry, layers
from trustnode.blocking.pacing import paced
from trustnode.blocking.ranges import cidrs, count_cidrs, pack, unpack
from trustnode.blocking.ruling import Ruling, as_stale
from trustnode.blocking.spans import flatten
from trustnode.blocking.subscribed import Subscribed

SHORT = 5000  # subscribed rulings, up to which each is worth an object and a rule in a filter


class _Index(NamedTuple):
    """Of the spans. Each has an item in the last three, and the arrays begin with a 0."""

    packed: bytearray
    offsets: "array[int]"  # where it ends in `packed`
    counts: "array[int]"  # of the rulings up to its end
    rulings: list[Ban]


@frozen(eq=False, slots=False, repr=False)
class WholeList(Sequence[Ruling]):
    own: Sequence[Ban]  # by ratings and the deny list, disjoint and in order
    entries: list[Entry]
    subscribed: Subscribed
    stale: bool = False  # friends' bulletins could not be read

    def as_list_if_short(self) -> Sequence[Ruling]:
        """For a thread."""
        if not self.subscribed.lists:
            return [self._in_full(ban) for ban in self.own]
        if sum(map(len, self.subscribed.lists.values())) > SHORT:
            return self
        most = len(self.own) + SHORT
        rulings = list(paced(islice(self, most + 1)))
        return rulings if len(rulings) <= most else self

    def edition(self) -> str:
        """Changes with what the subscriptions add, given the same `own`."""
        if not self.subscribed.lists:
            return "0"
        allowed = " ".join(entry.target for entry in self.entries if entry.list == ALLOW)
        return sha256(f"{self.subscribed.edition} {allowed}".encode()).hexdigest()[:32]

    def spans(self) -> Iterator[tuple[Span, Ruling]]:
        """In order. A subscribed span may be any range, and its ruling has no subject."""
        return ((span, self._in_full(ban)) for span, ban in self._bans())

    def __iter__(self) -> Iterator[Ruling]:
        for span, ruling in self.spans():
            yield from _rulings(span, ruling)

    def __bool__(self) -> bool:
        return any(self._bans())

    def __len__(self) -> int:
        return self._index.counts[-1] if self.subscribed.lists else len(self.own)

    @overload
    def __getitem__(self, place: int) -> Ruling: ...
    @overload
    def __getitem__(self, place: slice) -> list[Ruling]: ...
    def __getitem__(self, place: int | slice) -> Ruling | list[Ruling]:
        chosen = range(len(self))[place]
        if isinstance(chosen, range):
            return [self[one] for one in chosen]
        if not self.subscribed.lists:
            return self._in_full(self.own[chosen])
        packed, offsets, counts, rulings = self._index
        at = bisect_right(counts, chosen) - 1
        span = unpack(packed[offsets[at] : offsets[at + 1]])
        return next(islice(_rulings(span, self._in_full(rulings[at])), chosen - counts[at], None))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, list | WholeList):
            return NotImplemented
        return len(self) == len(other) and all(map(eq, self, other))

    def _bans(self) -> Iterator[tuple[Span, Ban]]:
        if not self.subscribed.lists:
            return self._own_spans()
        allowed = (span for span, entry in flatten(layers(self.entries)) if entry.list == ALLOW)
        holes = merge((span for span, _ in self._own_spans()), allowed)
        return merge(self._own_spans(), self.subscribed.spans(holes), key=itemgetter(0))

    def _own_spans(self) -> Iterator[tuple[Span, Ban]]:
        return ((span, ban) for ban in self.own if (span := span_named(ban.subject)))

    def _in_full(self, ban: Ban) -> Ruling:
        return as_stale(in_full(ban)) if self.stale else in_full(ban)

    @cached_property
    def _index(self) -> _Index:
        index = _Index(bytearray(), array("Q", [0]), array("Q", [0]), [])
        for span, ruling in self._bans():
            index.packed.extend(pack(span))
            index.offsets.append(len(index.packed))
            index.counts.append(index.counts[-1] + count_cidrs(span))
            index.rulings.append(ruling)
        return index


def _rulings(span: Span, ruling: Ruling) -> Iterator[Ruling]:
    if not ruling.subscription:
        yield ruling
        return
    for cidr in cidrs(span):
        yield Ruling(f"ip:{cidr}", True, ruling.reason, subscription=ruling.subscription)
