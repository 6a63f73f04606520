"""Vantage estimates the probability that the viewer's next dealing with a subject goes well.

The value is built from the least trustworthy evidence to the most. Each step takes what came before
as a prior of bounded strength, so no number of raters in one step outweighs a later step.
"""

from dataclasses import dataclass

from protocols.models.base import Experience, Model, Verdict, View, parameter
from protocols.models.vantage.explain import explain
from protocols.models.vantage.profile import foreseen, profile_of
from protocols.models.vantage.steps import judge
from protocols.records.history_set import Kind


@dataclass(frozen=True)
class Vantage(Model):
    """Own experience first, then the raters tied to it; strangers share a bounded weight."""

    prior: float = parameter(
        0.93, "value of an unrated subject, until the viewer learns better", low=0.01, high=0.99
    )
    friends: int = parameter(
        16, "good providers and pinned raters whose ratings are read", high=256
    )
    anchors: int = parameter(32, "known subjects on which raters are checked", high=256)

    @property
    def reads(self) -> float:
        return 2 + self.friends + self.anchors

    def foresee(self, viewer: str, me: Experience) -> dict[Kind, list[str]]:
        return foreseen(viewer, me, self.friends, self.anchors)

    async def evaluate(self, view: View, subject: str) -> Verdict:
        about = await view.about(subject)
        profile = await profile_of(view, self.friends, self.anchors, subject)
        steps = judge(profile, view, subject, about, self.prior)
        explanation = explain(profile, about, steps) if view.explain else None
        return Verdict(steps.value, steps.evidence, explanation)
