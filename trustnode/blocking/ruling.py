"""Whether a subject is refused, and why."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from protocols.models.blocking.case import Basis, Finding
from trustnode.fields import Cause, Complete, ListName, PeerId, Subject, Time, about


@dataclass(frozen=True, slots=True)
class Accuser:
    rater: PeerId
    at: Time
    cause: Cause | None = None
    through: Annotated[PeerId | None, about("The pinned rater whose vouching leads to it")] = None


@dataclass(frozen=True)
class Ruling:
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


def make_ruling(subject: str, finding: Finding, context: str | None, complete: bool) -> Ruling:
    accusers = tuple(
        Accuser(rater, word.at, word.cause, through) for rater, word, through in finding.witnesses
    )
    verdict = subject, finding.blocked, finding.reason
    return Ruling(*verdict, None, context, complete, finding.basis, accusers, finding.until)


def ruling_from(data: Mapping[str, Any]) -> Ruling:
    """As the HTTP API gives it."""
    accusers = tuple(Accuser(**accuser) for accuser in data.get("accusers", ()))
    return Ruling(**{**data, "accusers": accusers})
