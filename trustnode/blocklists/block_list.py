"""Holds all that a node blocks at one moment, and makes the rulings only as they are read."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from hashlib import sha256
from itertools import accumulate
from operator import eq, itemgetter
from typing import overload

from attrs import evolve, field, frozen

from overlay.pacing import paced
from protocols.addresses import Span
from trustnode.blocklists.lists import ListEntry
from trustnode.blocklists.range_map import RangeMap, cidrs, count_cidrs, overlay
from trustnode.fields import ListName
from trustnode.ruling import Accuser, Ruling, as_stale

SHORT = 5000  # subscribed ranges, up to which each is worth a rule in a client's filter
MAX_PLAIN = 20_000  # rulings, up to which each is worth an object of its own


@frozen(weakref_slot=False)
class CompactRuling:
    """A CompactRuling holds a ruling in a quarter of the memory.

    One rater's bans differ mostly in their subject and date, so they share the rest.
    """

    subject: str  # the whole entry, host or range; "" for a subscribed list
    at: float  # of the latest accusation, or when a list's entry expires; else 0
    template: Ruling  # it has no subject, and its times count from `at`

    @classmethod
    def of(cls, ruling: Ruling) -> "CompactRuling":
        at = max((accuser.at for accuser in ruling.accusers), default=0)
        return cls(ruling.subject, at, _shared(_shifted(ruling, "", -at)))

    @classmethod
    def of_entry(cls, entry: ListEntry) -> "CompactRuling":
        template = _of_entries(entry.list, entry.note, None if entry.expires is None else 0)
        return cls(entry.target, entry.expires or 0, template)

    @property
    def until(self) -> float | None:
        lasts = self.template.until
        return None if lasts is None else self.at + lasts

    def ruling(self, subject: str = "") -> Ruling:
        """Returns the full ruling, about `subject` if one is given."""
        subject = subject or self.subject
        ruling = _shifted(self.template, subject, self.at) if subject else self.template
        return replace(ruling, reason=self.subject + ruling.reason) if ruling.listed else ruling


Rulings = RangeMap[CompactRuling]
Subscribed = tuple[Rulings, ...]  # one for each list


@frozen(eq=False, slots=False, repr=False, kw_only=True)
class BlockList(Sequence[Ruling]):
    """A BlockList has one ruling for each blocked CIDR range, in order and with IPv4 first.

    It never changes, so any thread may read it.
    """

    listed: Rulings = field(factory=Rulings)  # what the allow and deny lists decide
    rated: Rulings = field(factory=Rulings)  # what ratings block, as CIDR ranges
    subscribed: Subscribed = ()
    stale: bool = False  # managers are out of reach, so our copy of friends' bulletins stands in
    unknown: bool = False  # there is no such copy yet, or our clock is too wrong to judge it by

    @property
    def edition(self) -> str:
        """Returns a tag that changes whenever the ranges may have changed."""
        return sha256("".join(layer.edition for layer in self._layers).encode()).hexdigest()[:32]

    def changes_since(self, earlier: "BlockList") -> list[Span] | None:
        """Returns the windows in which the lists or ratings have changed, or None if unknown."""
        listed = self.listed.changes_since(earlier.listed.edition)
        rated = self.rated.changes_since(earlier.rated.edition)
        return None if listed is None or rated is None else listed + rated

    def without_subscriptions(self) -> "BlockList":
        return evolve(self, subscribed=())

    def find(self, span: Span) -> tuple[Span, Ruling] | None:
        """Returns the range that decides on the span, with its ruling, which may allow it."""
        for layer in (self.listed, *self.subscribed, self.rated):
            if found := layer.find(span):
                return found[0], self._in_full(found[1])
        return None

    def spans(self) -> Iterator[tuple[Span, Ruling]]:
        """Yields the blocked ranges, which need not be CIDR ranges, with their rulings."""
        return ((span, self._in_full(ruling)) for span, ruling in self._blocked())

    def own_blocks(self, window: Span | None = None) -> Iterator[tuple[Span, CompactRuling]]:
        """Yields the ranges that the lists and ratings block: all, or those that reach a window.

        They are in no order. Of a rated range that reaches it, all that no entry hides is yielded.
        """
        listed, rated = (
            one.overlapping(window) if window else one for one in (self.listed, self.rated)
        )
        yield from (item for item in listed if item[1].template.blocked)
        for span, ruling in rated:
            if self.listed and (hiding := self.listed.overlapping(span)):
                yield from (item for item in overlay(hiding, [(span, ruling)]) if item[1] is ruling)
            else:
                yield span, ruling

    def by_ratings(self, window: Span | None = None) -> list[CompactRuling]:
        """Returns each host or range that ratings block, once. Call it on a thread."""
        rulings = (one for _, one in paced(self.own_blocks(window)))
        return list({one.subject: one for one in rulings if one.template.basis}.values())

    def as_list_if_short(self) -> Sequence[Ruling]:
        """Returns a plain list if it has few rulings, and else itself. Call it on a thread.

        Unless subscriptions make it long, it is counted here, so that `len` stalls no caller.
        """
        if sum(map(len, self.subscribed)) > MAX_PLAIN or len(self) > MAX_PLAIN:
            return self
        return list(paced(self))

    def __iter__(self) -> Iterator[Ruling]:
        for span, ruling in self._blocked():
            yield from (self._in_full(ruling, f"ip:{cidr}") for cidr in cidrs(span))

    def __bool__(self) -> bool:
        return any(self._blocked())

    def __len__(self) -> int:
        return self._index[1][-1]

    @overload
    def __getitem__(self, place: int) -> Ruling: ...
    @overload
    def __getitem__(self, place: slice) -> list[Ruling]: ...
    def __getitem__(self, place: int | slice) -> Ruling | list[Ruling]:
        chosen = range(len(self))[place]
        if isinstance(chosen, range):
            return [self[one] for one in chosen]
        blocked, counts = self._index
        at = bisect_right(counts, chosen) - 1
        span, ruling = blocked[at]
        return self._in_full(ruling, f"ip:{list(cidrs(span))[chosen - counts[at]]}")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, list | BlockList):
            return NotImplemented
        return len(self) == len(other) and all(map(eq, self, other))

    @property
    def _layers(self) -> tuple[Rulings, ...]:
        return self.listed, self.rated, *self.subscribed

    @cached_property
    def _index(self) -> tuple[Rulings, Sequence[int]]:
        """Holds the blocked ranges, and how many rulings come before each."""
        if not self.listed and not any(self.subscribed):
            return self.rated, range(len(self.rated) + 1)
        blocked = RangeMap(paced(self._blocked()))
        counts = accumulate((count_cidrs(span) for span, _ in paced(blocked)), initial=0)
        return blocked, array("Q", counts)

    def _blocked(self) -> Iterator[tuple[Span, CompactRuling]]:
        return (item for item in overlay(*self._layers) if item[1].template.blocked)

    def _in_full(self, compact: CompactRuling, subject: str = "") -> Ruling:
        ruling = compact.ruling(subject)
        return as_stale(ruling) if self.stale else ruling


def listed_by(entries: Iterable[ListEntry]) -> Rulings:
    """Returns what these entries of the allow and deny lists decide. Call it on a thread."""
    rulings = [(one.span, CompactRuling.of_entry(one)) for one in paced(entries) if one.span]
    return RangeMap(paced(overlay(sorted(rulings, key=itemgetter(0)))))


def _shifted(ruling: Ruling, subject: str, seconds: float) -> Ruling:
    """Gives the ruling another subject, and moves its times."""
    accusers = [Accuser(a.rater, a.at + seconds, a.cause, a.through) for a in ruling.accusers]
    until = None if ruling.until is None else ruling.until + seconds
    return replace(ruling, subject=subject, accusers=tuple(accusers), until=until)


@lru_cache(maxsize=1024)
def _of_entries(kind: ListName, note: str, expires: float | None) -> Ruling:
    """Returns the template for entries that differ in their target, with which a reason begins."""
    return ListEntry(kind, "", note, expires).ruling("")


@lru_cache(maxsize=16_384)  # several for each rater of a large community
def _shared(template: Ruling) -> Ruling:
    """Returns one object for all templates that are equal, to save memory."""
    return template
