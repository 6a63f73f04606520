"""A ruling says whether a subject is refused, and why."""

from dataclasses import dataclass, replace
from typing import Annotated

from protocols.bans.ranks import Basis, Finding
from trustnode.fields import Cause, Complete, ListName, PeerId, Subject, Time, about

_STALE = " (stale: its managers are out of reach)"


@dataclass(frozen=True, slots=True)
class Accuser:
    rater: PeerId
    at: Time
    cause: Cause | None = None
    through: Annotated[PeerId | None, about("The pinned rater whose vouching leads to it")] = None


@dataclass(frozen=True, slots=True)
class Ruling:
    """A Ruling says whether a subject is `blocked`, gives the `reason`, and names what decided."""

    subject: Subject
    blocked: bool
    reason: str
    listed: Annotated[ListName | None, about("The list that decided, if one did")] = None
    context: Annotated[str | None, about("Whose ratings decided, if ratings did")] = None
    complete: Complete = True
    basis: Annotated[Basis | None, about("The rank of witnesses that blocks it")] = None
    accusers: Annotated[tuple[Accuser, ...], about("Up to 8 of them, nearest first")] = ()
    until: Annotated[Time | None, about("When it lapses; null if it lasts, or is no block")] = None
    subscription: Annotated[str | None, about("The source of the list that blocks it")] = None
    range: Annotated[Subject | None, about("The blocked range in which it lies")] = None
    hosts: Annotated[tuple[Subject, ...], about("The convicted hosts of that range")] = ()


def make_ruling(subject: str, finding: Finding) -> Ruling:
    accusers = [
        Accuser(one.friend.rater, one.opinion.at, one.opinion.cause, one.through)
        for one in finding.witnesses
    ]
    return Ruling(
        subject,
        finding.blocked,
        finding.reason,
        context=finding.context,
        basis=finding.basis,
        accusers=tuple(accusers),
        until=finding.until,
        range=finding.range,
        hosts=finding.hosts,
    )


def as_stale(ruling: Ruling) -> Ruling:
    """Marks a ruling that was made while friends' bulletins could not be read."""
    if ruling.listed or ruling.subscription:
        return ruling
    is_theirs = ruling.blocked and ruling.basis != "own"
    return replace(ruling, complete=False, reason=ruling.reason + _STALE * is_theirs)
