"""The plain average, as on most rating sites."""

from dataclasses import dataclass
from math import fsum

from protocols.models.base import Model, Verdict, View
from protocols.models.evidence import counted, tally


@dataclass(frozen=True)
class Mean(Model):
    """Baseline: the mean of all scores; believes everyone and forgets nothing."""

    async def evaluate(self, view: View, subject: str) -> Verdict:
        shelf = await view.about(subject)
        _, ratings = tally(shelf)
        if not ratings:
            return Verdict(0.5, 0, {"summary": "Nobody has rated this subject, so it gets 0.5."})
        total = shelf.derive(
            Mean, lambda: fsum([frame.total for held in shelf.values() for frame in held.frames])
        )
        summary = f"The mean of {counted(ratings, 'score')} by {counted(len(shelf), 'rater')}."
        return Verdict(min(total / ratings, 1.0), ratings, {"summary": summary})
