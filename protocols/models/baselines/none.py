"""The baseline of having no reputation system."""

from dataclasses import dataclass

from protocols.models.base import Model, Verdict, View


@dataclass(frozen=True)
class NoTrust(Model):
    """Baseline: everyone gets 0.5, so every choice is random."""

    name = "none"
    reads = 0

    async def evaluate(self, view: View, subject: str) -> Verdict:
        return Verdict(0.5, 0, {"summary": "This baseline ignores ratings: everyone gets 0.5."})
