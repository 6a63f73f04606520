"""Holds the allow and deny lists. They never leave the node, and the narrowest entry wins."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Annotated

from overlay.pacing import in_turns
from overlay.store.notes import Notes
from overlay.tasks import Watchers
from protocols.addresses import Span, looks_like_address, span_named, subject_of
from protocols.errors import InvalidInput, StoreError, shown
from protocols.records.ratings import canonical_subject, check_time
from trustnode.blocklists.lines import span_in_line
from trustnode.blocklists.range_map import PrefixMap
from trustnode.fields import ListName, Time, about
from trustnode.ruling import Ruling

ALLOW: ListName = "allow"
DENY: ListName = "deny"
MAX_NOTE = 500  # characters
PARDON_NOTE = "unblocked by hand"

_AT_ONCE = 64  # entries deleted between two turns of the loop
_IN_ORDER = attrgetter("list", "target")
_BY_EXPIRY = attrgetter("expires", "target")


@dataclass(frozen=True)
class ListEntry:
    list: ListName
    target: Annotated[str, about("A subject, or a range such as ip:203.0.113.0/24")]
    note: Annotated[str, about(maxLength=MAX_NOTE)] = ""
    expires: Time | None = None

    def holds(self, now: float) -> bool:
        return self.expires is None or now < self.expires

    @property
    def is_pardon(self) -> bool:
        """Says whether it lifts only one ban, and ends with that ban: see `Pardons`."""
        return self.list == ALLOW and self.note == PARDON_NOTE

    @property
    def reason(self) -> str:
        if self.is_pardon:
            return "you unblocked it, until its ban ends or it is accused anew"
        return f"{self.target} is on your {self.list} list" + f" ({self.note})" * bool(self.note)

    def ruling(self, subject: str) -> Ruling:
        denied = self.list == DENY
        listed = None if self.is_pardon else self.list
        return Ruling(subject, denied, self.reason, listed, until=self.expires if denied else None)

    @cached_property
    def span(self) -> Span | None:
        return span_named(self.target) if self.target.startswith("ip:") else None


class Lists:
    """Lists holds both lists. Make it on a thread, since a long list takes a while to load."""

    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        self._table = notes.table("list", tuple[ListName, str, float | None])
        self._clock = clock
        self._by_target: dict[str, ListEntry] = {}
        self._by_span = PrefixMap[ListEntry]()
        self._pardons: dict[str, ListEntry] = {}
        self.watchers = Watchers[ListEntry]()  # they hear of each entry that is put or dropped
        for target, (kind, note, expires) in self._table.read().items():
            self._index(ListEntry(kind, target, note, expires))
        self._sorted = sorted(self._by_target.values(), key=_IN_ORDER)
        self._expiring = sorted((one for one in self._sorted if one.expires), key=_BY_EXPIRY)

    def clock(self) -> float:
        return self._clock()

    def match(self, subject: str, now: float, span: Span | None = None) -> ListEntry | None:
        """Returns the entry that decides on the subject. Its `span` saves parsing it."""
        return next(self.around(subject, now, span), None) if self._by_target else None

    def around(self, subject: str, now: float, span: Span | None = None) -> Iterator[ListEntry]:
        """Yields the entries that hold the subject, narrowest first."""
        span = (span or span_named(subject)) if self._by_span else None
        found = self._by_span.around(span) if span else [self._by_target.get(subject)]
        return (entry for entry in found if entry and entry.holds(now))

    def current(self, now: float | None = None) -> list[ListEntry]:
        """Returns the entries in force, by list and then by target."""
        now = self._clock() if now is None else now
        if not self.expiring(0, now):
            return self._sorted.copy()
        return [entry for entry in self._sorted if entry.holds(now)]

    def pardons(self) -> list[ListEntry]:
        return [entry for entry in self._pardons.values() if entry.holds(self._clock())]

    def expiring(self, after: float, until: float) -> list[ListEntry]:
        """Returns the entries that expire between the two times."""
        start, stop = (
            bisect_right(self._expiring, at, key=attrgetter("expires")) for at in (after, until)
        )
        return self._expiring[start:stop]

    def named(self, target: str) -> list[ListEntry]:
        """Returns the entries in force that `remove` would take away."""
        entries = (self._by_target.get(one) for one in self._stored_as(target))
        return [entry for entry in entries if entry and entry.holds(self._clock())]

    def add(self, kind: ListName, target: str, note: str, expires: float | None) -> None:
        """Puts the target on a list, in place of any entry that it has on either."""
        if kind not in (ALLOW, DENY):
            raise InvalidInput(f"the list must be allow or deny, not {shown(kind)}")
        if not isinstance(note, str) or len(note) > MAX_NOTE:
            raise InvalidInput(f"the note must be text of at most {MAX_NOTE} characters")
        if expires is not None and (expires := check_time(expires)) <= self._clock():
            raise InvalidInput(f"the expiry is in the past: {expires:.0f} in Unix seconds")
        for one in targets_in(target):
            self._table.put(one, (kind, note, expires))
            self._put(ListEntry(kind, one, note, expires))

    def remove(self, target: str) -> None:
        for one in self._stored_as(target):
            self._delete(one)

    def lapse(self, target: str) -> None:
        """Ends one entry, even if a full disk keeps that from being stored."""
        try:
            self._delete(target)
        except StoreError:
            self._drop(target)

    async def forget_expired(self, now: float) -> None:
        async for entry in in_turns(self.expiring(0, now), _AT_ONCE):
            if self._by_target.get(entry.target) is entry:
                self._delete(entry.target)

    def _stored_as(self, target: str) -> list[str]:
        name = canonical_subject(target, "target")
        return [name] if name in self._by_target else targets_in(name)

    def _put(self, entry: ListEntry) -> None:
        self._drop(entry.target)
        self._index(entry)
        insort(self._sorted, entry, key=_IN_ORDER)
        if entry.expires:
            insort(self._expiring, entry, key=_BY_EXPIRY)
        self.watchers.notify(entry)

    def _index(self, entry: ListEntry) -> None:
        self._by_target[entry.target] = entry
        if entry.span:
            self._by_span[entry.span] = entry
        if entry.is_pardon:
            self._pardons[entry.target] = entry

    def _delete(self, target: str) -> None:
        self._table.put(target, None)
        self._drop(target)

    def _drop(self, target: str) -> None:
        if not (entry := self._by_target.pop(target, None)):
            return
        self._pardons.pop(target, None)
        if entry.span and self._by_span.get(entry.span) is entry:
            del self._by_span[entry.span]
        del self._sorted[bisect_left(self._sorted, _IN_ORDER(entry), key=_IN_ORDER)]
        if entry.expires:
            del self._expiring[bisect_left(self._expiring, _BY_EXPIRY(entry), key=_BY_EXPIRY)]
        self.watchers.notify(entry)


def targets_in(text: str) -> list[str]:
    """Returns a name, or the CIDR ranges of an address, a range or a line of a block list.

    A mistyped address is refused: kept as a name, it would silently match nothing.
    """
    name = canonical_subject(text, "target")
    if span := span_in_line(name):
        return [subject_of(network) for network in span.networks()]
    if looks_like_address(name):
        raise InvalidInput(
            f"{name!r} is neither an IP address nor a range like 203.0.113.0/24 or "
            "203.0.113.5-203.0.113.9; give one at a time"
        )
    return [name]
