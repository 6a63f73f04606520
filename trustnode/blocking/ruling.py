"""Whether a subject is refused, and why."""

from dataclasses import dataclass
from typing import Annotated

from trustnode.fields import Complete, ListName, Subject, about


@dataclass(frozen=True)
class Ruling:
    subject: Subject
    blocked: bool
    reason: str
    listed: Annotated[ListName | None, about("The list that decided, if one did")] = None
    context: Annotated[str | None, about("Whose ratings decided, if ratings did")] = None
    complete: Complete = True
