"""Whether a subject is refused, and why."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ruling:
    subject: str
    blocked: bool
    reason: str
    listed: str | None = None  # "allow" or "deny", if a list decided
    context: str | None = None  # whose ratings decided, if ratings did
    complete: bool = True  # False if ratings may exist that could not be fetched
