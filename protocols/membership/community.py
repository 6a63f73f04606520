"""Works out who is a member from a set of records.

A guest has a *seat*: its use of one ticket. Each ticket hangs on the seat by which its issuer came,
so the seats form trees, with the owners at the roots.

Invariants:
- The same records give the same members, in whatever order they came, and no clock is read.
- A seat is taken only if its inviter's is, and a member has witnessed it. So nothing that an
  expelled member signs admits anybody, whatever date it bears.
- An expulsion by an inviter voids only the seat that it gave. So an expelled member can expel
  nobody who has not fallen already, and cannot keep those from being invited again.
- A ticket seats no more than its uses. Its issuer's word comes first, and then the earliest.
- An owner has the network's key, and nothing can shut it out.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from typing import NamedTuple

from protocols.membership.records import (
    Admission,
    AnyRecord,
    Cancellation,
    Expulsion,
    Ownership,
    Ticket,
)
from protocols.reasons import Reason

Seat = tuple[bytes | None, str]  # a ticket's ID, or None for an owner; and a peer ID


class Member(NamedTuple):
    id: str
    public: bytes
    inviter: str | None  # these three are None for an owner
    ticket: Ticket | None
    joined: float | None

    @property
    def seat(self) -> Seat:
        return self.ticket.id if self.ticket else None, self.id


class Community:
    """A Community is never altered. Its `members` have each inviter before its guests."""

    def __init__(self, records: Iterable[AnyRecord]) -> None:
        self.owners: dict[str, Ownership] = {}
        self.tickets: dict[bytes, Ticket] = {}
        self.admissions = defaultdict[bytes, list[Admission]](list)  # by ticket, earliest first
        self.cancellations: dict[bytes, Cancellation] = {}  # by ticket
        self.expulsions: dict[tuple[bytes, str], Expulsion] = {}  # by a guest's seat
        self.seats: dict[Seat, Admission] = {}  # those that are taken, each with what seated it
        self.members: dict[str, Member] = {}
        self._holders = defaultdict[bytes, set[str]](set)  # by ticket, those who have a use of it
        self._sort(sorted(records, key=lambda record: record.tag))
        self._seat_everybody()
        admitted = {one.guest for some in self.admissions.values() for one in some}
        self.shut_out = frozenset(admitted - self.members.keys())
        self.has_guests = bool(admitted)

    def is_taken(self, seat: Seat) -> bool:
        return seat in self.seats if seat[0] else seat[1] in self.owners

    def objection(self, ticket: Ticket, guest: str | None, now: float) -> Reason | None:
        """Says why a witness must not admit this guest by the ticket, or with None any guest."""
        if guest and self._is_expelled(guest):
            return Reason.EXPELLED
        if not self.is_taken(seat_of_issuer(ticket)):
            is_known = ticket.issuer in self.members or ticket.issuer in self.shut_out
            return Reason.INVITER_OUT if is_known else Reason.INVITER_UNKNOWN
        holders = self._holders.get(ticket.id, set())
        if len(holders) >= ticket.uses and guest not in holders:
            return Reason.USED_UP
        # One who is expelled still has the invitation, and could return with a new identity.
        if ticket.id in self.cancellations or any(
            (ticket.id, holder) in self.expulsions for holder in holders
        ):
            return Reason.CANCELLED
        return Reason.EXPIRED if now >= ticket.expires else None

    def open_tickets(self, now: float) -> list[Ticket]:
        unexpired = (ticket for ticket in self.tickets.values() if now < ticket.expires)
        return [ticket for ticket in unexpired if self.objection(ticket, None, now) is None]

    def uses_left(self, ticket: Ticket) -> int:
        return ticket.uses - len(self._holders.get(ticket.id, ()))

    def unconfirmed(self, ticket: Ticket) -> list[Admission]:
        """Returns the admissions of those of a ticket's guests whom only others have witnessed."""
        admissions = self.admissions.get(ticket.id, ())
        confirmed = {one.guest for one in admissions if one.author == ticket.author}
        seated = (one for one in admissions if self.seats.get((ticket.id, one.guest)) is one)
        return [one for one in seated if one.guest not in confirmed]

    def may_expel(self, by: str, member: str) -> bool:
        if by not in self.members or member in self.owners:
            return False
        if member in self.members:
            return by in self.owners or self.members[member].inviter == by
        return by in self.owners and member in self.shut_out

    def inviters_of(self, member: str) -> Iterator[str]:
        """Yields the member's inviter, that one's inviter, and so on up to an owner."""
        ticket = self.members[member].ticket
        while ticket:
            yield ticket.issuer
            ticket = self.tickets[ticket.parent] if ticket.parent else None

    def _is_expelled(self, guest: str) -> bool:
        """An inviter's expulsion bars an ID only while that inviter still has its own seat."""
        return any(
            expulsion.author_id in self.owners or self.is_taken(seat_of_issuer(self.tickets[used]))
            for (used, member), expulsion in self.expulsions.items()
            if member == guest
        )

    def _sort(self, records: list[AnyRecord]) -> None:
        """Files the records by kind, and leaves out those whose authors have no say."""
        for record in records:
            if isinstance(record, Ownership):
                self.owners[record.author_id] = record
            elif isinstance(record, Ticket):
                self.tickets[record.id] = record
        expulsions = defaultdict[str, list[Expulsion]](list)
        for record in records:
            if isinstance(record, Admission):
                ticket = self.tickets.get(record.claim.ticket)
                if ticket and ticket.key == record.claim.key:
                    self.admissions[ticket.id].append(record)
            elif isinstance(record, Cancellation):
                ticket = self.tickets.get(record.ticket)
                if ticket and ticket.author == record.author:
                    self.cancellations.setdefault(ticket.id, record)
            elif isinstance(record, Expulsion):
                expulsions[record.member.hex()].append(record)
        for used, admissions in self.admissions.items():
            admissions.sort(key=lambda one: (one.at, one.guest))
            for guest in [one.guest for one in admissions if one.guest not in self.owners]:
                for expulsion in expulsions.get(guest, ()):
                    if expulsion.author_id in self.owners:
                        self.expulsions[used, guest] = expulsion
                    elif expulsion.author == self.tickets[used].author:
                        self.expulsions.setdefault((used, guest), expulsion)

    def _seat_everybody(self) -> None:
        """Grows the trees from the owners, always by the earliest admission that can count."""
        below = defaultdict[Seat, list[Ticket]](list)
        for ticket in self.tickets.values():
            below[seat_of_issuer(ticket)].append(ticket)
        witnessed = defaultdict[str, list[Admission]](list)  # by one who is no member so far
        ready: list[tuple[int, str, bytes, Admission]] = []

        def offer(admission: Admission) -> None:
            if admission.author_id in self.members:
                heappush(ready, (admission.at, admission.guest, admission.tag, admission))
            else:
                witnessed[admission.author_id].append(admission)

        def enter(member: Member) -> None:
            self.members.setdefault(member.id, member)
            for admission in witnessed.pop(member.id, ()):
                offer(admission)
            for ticket in below.get(member.seat, ()):
                for admission in self._contenders(ticket):
                    offer(admission)

        for owner, record in self.owners.items():
            enter(Member(owner, record.author, None, None, None))
        while ready:
            *_, admission = heappop(ready)
            ticket, guest = self.tickets[admission.claim.ticket], admission.guest
            seat = ticket.id, guest
            if seat not in self.seats and self._give_use(ticket, guest):
                self.seats[seat] = admission
                enter(Member(guest, admission.claim.guest, ticket.issuer, ticket, admission.at))

    def _contenders(self, ticket: Ticket) -> list[Admission]:
        """Gives out the uses that need no witness, and returns the admissions that may seat."""
        admissions = self.admissions.get(ticket.id, [])
        confirmed = [one for one in admissions if one.author == ticket.author]
        expelled = [one for one in admissions if (ticket.id, one.guest) in self.expulsions]
        for admission in confirmed + expelled:
            self._give_use(ticket, admission.guest)
        cancellation = self.cancellations.get(ticket.id)
        return [
            one
            for one in admissions
            if (ticket.id, one.guest) not in self.expulsions
            and (one.author == ticket.author or not cancellation or one.at < cancellation.at)
        ]

    def _give_use(self, ticket: Ticket, guest: str) -> bool:
        holders = self._holders[ticket.id]
        if len(holders) < ticket.uses:
            holders.add(guest)
        return guest in holders


def seat_of_issuer(ticket: Ticket) -> Seat:
    return ticket.parent, ticket.issuer
