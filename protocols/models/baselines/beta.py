"""The expectation of a beta distribution over good and bad dealings."""

from dataclasses import dataclass

from protocols.models.base import Explanation, Model, Verdict, View
from protocols.models.evidence import counted, tally


@dataclass(frozen=True)
class Beta(Model):
    """Baseline: (good + 1)/(all + 2); believes everyone and forgets nothing."""

    async def evaluate(self, view: View, subject: str) -> Verdict:
        good, ratings = tally(await view.about(subject))
        explanation: Explanation = {
            "summary": f"{good} good of {counted(ratings, 'rating')}: "
            f"({good} + 1)/({ratings} + 2).",
            "terms": {"good": good, "ratings": ratings},
        }
        return Verdict((good + 1) / (ratings + 2), ratings, explanation)
