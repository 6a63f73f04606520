"""Holds where a peer has been, and whom it met there (STTM §2.1). This never leaves the peer."""

from dataclasses import dataclass, field
from math import fsum

from protocols.limits import MAX_TIME
from protocols.records.ratings import canonical_subject, normalise_subject, number


@dataclass
class Presence:
    stays: dict[str, float] = field(default_factory=dict)  # seconds by place
    encounters: dict[str, dict[str, float]] = field(default_factory=dict)  # by subject, then place

    def add(self, place: str, seconds: float, subject: str | None = None) -> None:
        """Adds a stay or, with a subject, an encounter. The values come from `check_visit`."""
        times = self.stays if subject is None else self.encounters.setdefault(subject, {})
        times[place] = times.get(place, 0.0) + seconds

    def weight(self, place: str | None) -> float:
        """Returns the share of all stays that was spent at `place` (eq. 1)."""
        if place is None:
            return 0.0
        here = self.stays.get(canonical_subject(place, "place"), 0.0)
        return here / fsum(self.stays.values()) if here else 0.0


def check_visit(
    place: str, seconds: float, subject: str | None = None
) -> tuple[str, float, str | None]:
    return (
        canonical_subject(place, "place"),
        number("seconds", seconds, 0, MAX_TIME),
        None if subject is None else normalise_subject(subject),
    )
