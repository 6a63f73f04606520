"""Holds the contacts that a lookup has heard of, and who named each.

Each entry of this shortlist moves through these states:

    NEW -> ASKED -> OVERDUE     From ASKED, OVERDUE and SUSPECT, a reply leads to ANSWERED,
        -> SUSPECT              and a refusal or a timeout to FAILED.
        -> FAILED
"""

from collections.abc import Sequence
from enum import Enum, auto

from attrs import Factory, define

from overlay.transport.contact import Contact
from protocols.records.keys import NO_SUMMARY, Summary

_CREDIT = 4  # an answer that names this many more silent contacts than live ones is not believed


class EntryState(Enum):
    NEW = auto()
    ASKED = auto()
    OVERDUE = auto()
    SUSPECT = auto()  # asked, but not waited for: it has lately been silent
    ANSWERED = auto()
    FAILED = auto()


NEW, ASKED, OVERDUE, SUSPECT, ANSWERED, FAILED = EntryState
IN_PLAY = (NEW, ASKED, ANSWERED)


@define(eq=False)
class ShortlistEntry:
    """An entry is one ID at one address, so no liar can hide a peer behind a false address."""

    contact: Contact
    order: tuple[int, bytes]  # its distance from the key comes first
    is_known: bool = False  # to us, before the lookup
    state: EntryState = NEW
    paths: list["LookupPath"] = Factory(list)  # that named it while it was new
    named: Sequence[bytes] = ()  # the contacts in its answer
    summary: Summary = NO_SUMMARY
    share: int | None = None  # which share of the key's statements it was asked for
    statements: Sequence[bytes] = ()  # that share, unverified

    @property
    def is_credible(self) -> bool:
        return self.is_known or any(path.is_credible for path in self.paths)


@define(eq=False)
class LookupPath:
    """A path has the entries of one answer, or of our table. It follows a few that no other has."""

    width: int
    entries: list[ShortlistEntry]  # nearest first
    end: int | None = None  # the answerer's own distance: an entry beyond it is no progress
    followed: list[ShortlistEntry] = Factory(list)

    @property
    def is_credible(self) -> bool:
        states = [entry.state for entry in self.entries]
        return states.count(OVERDUE) + states.count(FAILED) - states.count(ANSWERED) < _CREDIT

    @property
    def is_waiting(self) -> bool:
        return any(entry.state is ASKED for entry in self.followed)

    def next_entry(self) -> ShortlistEntry | None:
        """Returns the entry to follow now, if the path has room for another."""
        if sum([entry.state in IN_PLAY for entry in self.followed]) >= self.width:
            return None
        entry = next((entry for entry in self.entries if entry.state is NEW), None)
        if entry is None or self.end is None:
            return entry
        return entry if entry.order[0] < self.end and self.is_credible else None
