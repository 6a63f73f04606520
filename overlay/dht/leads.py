"""The contacts that a lookup has heard of, and who named each.

A *lead* moves through these states:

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


class State(Enum):
    NEW = auto()
    ASKED = auto()
    OVERDUE = auto()
    SUSPECT = auto()  # asked, but not waited for: it has lately been silent
    ANSWERED = auto()
    FAILED = auto()


NEW, ASKED, OVERDUE, SUSPECT, ANSWERED, FAILED = State
IN_PLAY = (NEW, ASKED, ANSWERED)


@define(eq=False)
class Lead:
    """One ID at one address, so that no liar can hide a peer behind a false address."""

    contact: Contact
    order: tuple[int, bytes]  # its distance from the key comes first
    is_known: bool  # to us, before the lookup
    state: State = NEW
    trails: list["Trail"] = Factory(list)  # that named it while it was new
    named: Sequence[bytes] = ()  # the contacts in its answer
    summary: Summary = NO_SUMMARY
    share: int | None = None  # which share of the key's statements it was asked for
    statements: Sequence[bytes] = ()  # that share, unverified

    @property
    def is_credible(self) -> bool:
        return self.is_known or any(trail.is_credible for trail in self.trails)


@define(eq=False)
class Trail:
    """The leads of one answer, or of our own table. It follows a few that no other trail has."""

    width: int
    leads: list[Lead]  # nearest first
    end: int | None = None  # the answerer's own distance: a lead beyond it is no progress
    followed: list[Lead] = Factory(list)

    @property
    def is_credible(self) -> bool:
        states = [lead.state for lead in self.leads]
        return states.count(OVERDUE) + states.count(FAILED) - states.count(ANSWERED) < _CREDIT

    @property
    def is_waiting(self) -> bool:
        return any(lead.state is ASKED for lead in self.followed)

    def next_lead(self) -> Lead | None:
        """The one to follow now, if it has room for another."""
        if sum([lead.state in IN_PLAY for lead in self.followed]) >= self.width:
            return None
        lead = next((lead for lead in self.leads if lead.state is NEW), None)
        if lead is None or self.end is None:
            return lead
        return lead if lead.order[0] < self.end and self.is_credible else None
