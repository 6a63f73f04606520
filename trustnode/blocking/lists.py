"""The allow and deny lists. They never leave the node, and the most specific entry wins."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Annotated

from overlay.store.notes import Notes
from overlay.tasks import in_turns
from protocols.addresses import (
    Span,
    looks_like_address,
    network_of,
    networks_in_line,
    span_named,
    span_of,
    subject_of,
)
from protocols.errors import InvalidInput, StoreError, shown
from protocols.records.ratings import canonical_subject, check_time
from trustnode.fields import ListName, Time, about

ALLOW: ListName = "allow"
DENY: ListName = "deny"
MAX_NOTE = 500  # characters
PARDON_NOTE = "unblocked by hand"

_AT_ONCE = 64  # entries deleted between two turns of the loop


@dataclass(frozen=True)
class Entry:
    list: ListName
    target: Annotated[str, about("A subject, or a range such as ip:203.0.113.0/24")]
    note: Annotated[str, about(maxLength=MAX_NOTE)] = ""
    expires: Time | None = None

    def holds(self, now: float) -> bool:
        return self.expires is None or now < self.expires

    @property
    def is_pardon(self) -> bool:
        """It answers one ban, and vouches for nothing else: see `Pardons`."""
        return self.list == ALLOW and self.note == PARDON_NOTE

    @property
    def reason(self) -> str:
        if self.is_pardon:
            return "you unblocked it, until its ban ends or it is accused anew"
        return f"{self.target} is on your {self.list} list" + f" ({self.note})" * bool(self.note)

    @cached_property
    def span(self) -> Span | None:
        network = network_of(self.target)
        return span_of(network) if network else None


class Lists:
    """The entries in a node's store. A lookup costs one step for each size of range in use."""

    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        """For another thread, since a long list takes a while to read."""
        self._notes = notes
        self._clock = clock
        self._by_target: dict[str, Entry] = {}
        self._by_span: dict[Span, Entry] = {}
        self._sizes: set[int] = set()
        self._sorted: list[Entry] | None = None
        for target, (kind, note, expires) in notes.read("list", apart=True).items():
            self._put(Entry(kind, target, note, expires))
        self._misspelled = [e for e in self._by_target.values() if not _is_spelled_right(e)]
        self._sort()

    def match(self, subject: str, now: float, span: Span | None = None) -> Entry | None:
        return next(self.around(subject, now, span), None) if self._by_target else None

    def around(self, subject: str, now: float, span: Span | None = None) -> Iterator[Entry]:
        """The entries that hold it, narrowest first. Its `span` saves parsing it."""
        found: Iterable[Entry | None] = [self._by_target.get(subject)]
        if self._by_span and (span := span or span_named(subject)):
            version, first, last = span
            sizes = sorted(size for size in self._sizes if size >= last - first)
            found = (self._by_span.get(Span(version, first & ~n, first | n)) for n in sizes)
        return (entry for entry in found if entry and entry.holds(now))

    def current(self) -> list[Entry]:
        now = self._clock()
        return [entry for entry in self._sort() if entry.holds(now)]

    def named(self, target: str) -> list[Entry]:
        """The entries in force that `remove` would take away."""
        entries = (self._by_target.get(one) for one in self._stored_as(target))
        return [entry for entry in entries if entry and entry.holds(self._clock())]

    def add(self, kind: ListName, target: str, note: str, expires: float | None) -> None:
        """A target is on one list at a time, so this replaces its entry."""
        if kind not in (ALLOW, DENY):
            raise InvalidInput(f"the list must be allow or deny, not {shown(kind)}")
        if not isinstance(note, str) or len(note) > MAX_NOTE:
            raise InvalidInput(f"the note must be text of at most {MAX_NOTE} characters")
        if expires is not None and (expires := check_time(expires)) <= self._clock():
            raise InvalidInput(f"the expiry is in the past: {expires:.0f} in Unix seconds")
        for one in targets_in(target):
            self._save(Entry(kind, one, note, expires))

    def remove(self, target: str) -> None:
        for one in self._stored_as(target):
            self._delete(one)

    def lapse(self, target: str) -> None:
        """As `remove`, but a full disk does not keep the entry in force."""
        try:
            self._delete(target)
        except StoreError:
            self._drop(target)

    async def forget_expired(self, now: float) -> None:
        expired = [entry for entry in self._by_target.values() if not entry.holds(now)]
        async for entry in in_turns(expired, _AT_ONCE):
            if self._by_target.get(entry.target) is entry:
                self._delete(entry.target)

    def respell(self) -> None:
        """A store may have addresses that were taken for names. They become what was meant."""
        for entry in self._misspelled:
            with suppress(InvalidInput, StoreError):
                for target in targets_in(entry.target):
                    if target not in self._by_target:
                        self._save(Entry(entry.list, target, entry.note, entry.expires))
                self._delete(entry.target)

    def _stored_as(self, target: str) -> list[str]:
        name = canonical_subject(target, "target")
        return [name] if name in self._by_target else targets_in(name)

    def _save(self, entry: Entry) -> None:
        self._notes.write("list", entry.target, [entry.list, entry.note, entry.expires])
        self._put(entry)

    def _put(self, entry: Entry) -> None:
        self._by_target[entry.target] = entry
        self._sorted = None
        if entry.span and entry.target.startswith("ip:"):
            self._by_span[entry.span] = entry
            self._sizes.add(entry.span.last - entry.span.first)

    def _delete(self, target: str) -> None:
        self._notes.write("list", target, None)
        self._drop(target)

    def _drop(self, target: str) -> None:
        entry = self._by_target.pop(target, None)
        self._sorted = None
        if entry and entry.span and self._by_span.get(entry.span) is entry:
            del self._by_span[entry.span]

    def _sort(self) -> list[Entry]:
        if self._sorted is None:
            self._sorted = sorted(self._by_target.values(), key=attrgetter("target"))
            self._by_target = {entry.target: entry for entry in self._sorted}  # quicker next time
            self._sorted.sort(key=attrgetter("list"))
        return self._sorted


def targets_in(text: str) -> list[str]:
    """A name, or the CIDR ranges of an address, a range or a line of a block list.

    A mistyped address is refused: kept as a name, it would silently match nothing.
    """
    name = canonical_subject(text, "target")
    if networks := networks_in_line(name):
        return [subject_of(network) for network in networks]
    if looks_like_address(name):
        raise InvalidInput(
            f"{name!r} is neither an IP address nor a range like 203.0.113.0/24 or "
            "203.0.113.5-203.0.113.9; give one at a time"
        )
    return [name]


def layers(entries: Iterable[Entry]) -> list[tuple[Span, Entry]]:
    """The entries that are addresses, widest first, as `flatten` takes them."""
    ranges = [(entry.span, entry) for entry in entries if entry.span]
    return sorted(ranges, key=lambda pair: pair[0].first - pair[0].last)


def _is_spelled_right(entry: Entry) -> bool:
    return entry.target.startswith("ip:") or not looks_like_address(entry.target)
