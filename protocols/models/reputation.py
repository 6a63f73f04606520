"""Builds reputation slowly and drops it fast, by CoDyTrust's eq. 12–15, which DyTrust shares."""

from collections.abc import Iterable
from dataclasses import dataclass

from protocols.limits import MAX_TIME
from protocols.models.base import Model, parameter


@dataclass(frozen=True)
class FramedModel(Model):
    """A FramedModel updates a reputation once for each time frame in which there are ratings."""

    frame: float = parameter(3600.0, "length of a time frame, in seconds", low=1e-3, high=MAX_TIME)
    initial: float = parameter(0.5, "S₀, a newcomer's reputation", high=1)
    initial_abuse: float = parameter(0.0, "A₀, a newcomer's accumulated abuse", high=1e9)
    epsilon: float = parameter(0.1, "ε, the shortfall that is tolerated", high=1)
    rho1: float = parameter(0.09, "ρ₁, how fast reputation builds", high=1)
    rho2: float = parameter(0.3, "ρ₂, how fast reputation falls", high=1)
    c: float = parameter(400.0, "c, the abuse that halves ρ₁", high=1e9, above=True)
    theta: float = parameter(0.1, "θ, the difference within which raters agree", high=1, above=True)

    def reputation(self, qualities: Iterable[float]) -> tuple[float, float]:
        """Returns S and the accumulated abuse A after frames of these qualities Q, in order."""
        reputation = self.initial
        abuse = self.initial_abuse
        for quality in qualities:
            if reputation - quality > self.epsilon:
                abuse += reputation - quality
                rho = self.rho2
            else:
                rho = self.rho1 * (self.c / (self.c + abuse))
            reputation += rho * (quality - reputation)
        return reputation, abuse
