"""Vantage: the probability that the viewer's next dealing with a subject goes well."""

from dataclasses import dataclass

from protocols.models.base import Model, Verdict, View


@dataclass(frozen=True)
class Vantage(Model):
    """Own experience first, then the raters that agree with it."""

    name = "vantage"

    async def evaluate(self, view: View, subject: str) -> Verdict:
        histories = (await view.about(subject)).values()
        good = sum(history.chain.runs[-1].good for history in histories)
        return Verdict((good + 1) / (len(histories) + 2), len(histories))
