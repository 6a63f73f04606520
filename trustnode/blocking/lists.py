"""The allow and deny lists. They never leave the node, and the most specific entry wins."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from overlay.database import Database
from protocols.errors import InvalidInput
from protocols.ratings import canonical_subject, check_time
from trustnode.blocking.addresses import Network, Span, network_of, span_of, subject_of

ALLOW, DENY = "allow", "deny"
MAX_NOTE = 500  # characters

_MEANT_AS_ADDRESS = re.compile(
    r"(?i:ip:.*)|\d+(\.[\d*]+){3}([/:\s-].*)?|[\d.]+\.\d+/\d+|.*::.*/\d+"
)


@dataclass(frozen=True)
class Entry:
    list: str  # ALLOW or DENY
    target: str  # a subject, or a range such as ip:203.0.113.0/24
    note: str = ""
    expires: float | None = None

    def holds(self, now: float) -> bool:
        return self.expires is None or now < self.expires

    @property
    def reason(self) -> str:
        return f"{self.target} is on your {self.list} list" + f" ({self.note})" * bool(self.note)


class Entries:
    """Entries by target, and a lookup that costs one step for each prefix length in use."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.by_target: dict[str, Entry] = {}
        self._lengths: set[int] = set()
        for entry in entries:
            self.put(entry)

    def put(self, entry: Entry) -> None:
        self.by_target[entry.target] = entry
        if network := network_of(entry.target):
            self._lengths.add(network.prefixlen)

    def match(self, subject: str, now: float) -> Entry | None:
        if not self.by_target:
            return None
        targets: Iterable[str] = [subject]
        if network := network_of(subject):
            lengths = sorted((n for n in self._lengths if n <= network.prefixlen), reverse=True)
            targets = (subject_of(network.supernet(new_prefix=length)) for length in lengths)
        found = (self.by_target.get(target) for target in targets)
        return next((entry for entry in found if entry and entry.holds(now)), None)


class Lists:
    """The entries in a node's store."""

    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database, self._clock = database, clock
        self._entries = Entries(
            Entry(kind, target, note, expires)
            for target, (kind, note, expires) in database.notes("list").items()
        )
        self.match = self._entries.match

    def current(self) -> list[Entry]:
        now = self._clock()
        entries = (entry for entry in self._entries.by_target.values() if entry.holds(now))
        return sorted(entries, key=lambda entry: (entry.list, entry.target))

    def add(self, kind: str, target: str, note: str, expires: float | None) -> None:
        """A target is on one list at a time, so this replaces its entry."""
        if kind not in (ALLOW, DENY):
            raise InvalidInput(f"the list must be allow or deny, not {kind!r:.60}")
        if not isinstance(note, str) or len(note) > MAX_NOTE:
            raise InvalidInput(f"the note must be text of at most {MAX_NOTE} characters")
        if expires is not None and (expires := check_time(expires)) <= self._clock():
            raise InvalidInput(f"the expiry is in the past: {expires:.0f} in Unix seconds")
        entry = Entry(kind, canonical_target(target), note, expires)
        self._database.note("list", entry.target, [kind, note, expires])
        self._entries.put(entry)

    def remove(self, target: str) -> None:
        target = canonical_target(target)
        self._database.note("list", target, None)
        self._entries.by_target.pop(target, None)


def canonical_target(text: str) -> str:
    """A mistyped address is refused: kept as a name, it would silently match nothing."""
    target = canonical_subject(text, "target")
    if network := network_of(target):
        return subject_of(network)
    if _MEANT_AS_ADDRESS.fullmatch(target):
        raise InvalidInput(f"{target!r} is neither an IP address nor a range like 203.0.113.0/24")
    return target


def layers(entries: Iterable[Entry]) -> list[tuple[Span, Entry]]:
    """The entries that are addresses, widest first, as `flatten` takes them."""
    ranges: list[tuple[Network, Entry]] = [
        (network, entry) for entry in entries if (network := network_of(entry.target))
    ]
    ranges.sort(key=lambda pair: pair[0].prefixlen)
    return [(span_of(network), entry) for network, entry in ranges]
