"""Picks the records that a peer may see before it is known to be a member."""

from collections.abc import Iterator

from protocols.membership.community import Community, Seat, seat_of_issuer
from protocols.membership.records import AnyRecord

MAX_EXCERPT = 512  # records: two or three for each step from an owner


def excerpt(community: Community, me: str, asker: str) -> list[AnyRecord]:
    """Returns what shows that we are a member and, if the asker is shut out, why it is."""
    due: list[Seat] = []
    if asker in community.shut_out:
        for ticket, admissions in community.admissions.items():
            due += [(ticket, asker) for one in admissions if one.guest == asker]
    due += _seats_of(community, me)
    seen: set[Seat] = set()
    records: dict[AnyRecord, None] = {}
    while due and len(records) < MAX_EXCERPT:
        if (seat := due.pop()) not in seen:
            seen.add(seat)
            for ground in _grounds(community, seat):
                if isinstance(ground, tuple):
                    due.append(ground)
                else:
                    records[ground] = None
    return list(records)[:MAX_EXCERPT]


def _grounds(community: Community, seat: Seat) -> Iterator[AnyRecord | Seat]:
    """Yields the records and the other seats on which it depends whether a seat is taken."""
    used, guest = seat
    if used is None:
        if guest in community.owners:
            yield community.owners[guest]
        return
    if (ticket := community.tickets.get(used)) is None:
        return
    yield ticket
    yield seat_of_issuer(ticket)
    if admission := community.seats.get(seat):
        yield admission
        yield from _seats_of(community, admission.author_id)
        return
    admissions = [one for one in community.admissions.get(used, ()) if one.guest == guest]
    yield from admissions
    if expulsion := community.expulsions.get((used, guest)):
        yield expulsion
        yield None, expulsion.author_id
    elif used in community.cancellations:
        yield community.cancellations[used]


def _seats_of(community: Community, member: str) -> list[Seat]:
    return [community.members[member].seat] if member in community.members else []
