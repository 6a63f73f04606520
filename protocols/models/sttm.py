"""STTM: social trust as a supplement (Computer Technology and Development 25(9), 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import expm1, fsum, hypot, sqrt
from operator import mul
from typing import NamedTuple

from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.evidence import counted, heaviest_first
from protocols.records.history import History
from protocols.records.presence import Presence
from protocols.records.ratings import Rating
from protocols.records.shelf import Shelf

Familiarity = tuple[float, float, float]  # count, frequency, weight of place


class Estimate(NamedTuple):
    trust: float
    variation: float  # the coefficient of variation of what it was made from
    ratings: int


@dataclass(frozen=True)
class STTM(Model):
    """For mobile peers: time spent nearby stands in where there are no ratings."""

    lam: float = parameter(0.5, "λ, the least cosine of a recommender's familiarity", high=1)
    decay: float = parameter(0.5, "α, weight of your oldest dealing", low=1e-9, high=1)
    reference_rate: float = parameter(1e5, "bytes a second at which the risk is 1/e", above=True)
    unknown: float = parameter(0.5, "trust with neither ratings nor recorded stays", high=1)

    async def evaluate(self, view: View, subject: str) -> Verdict:
        shelf = await view.about(subject)
        own = shelf.get(view.viewer)
        ours = familiarity(own) if own else (1.0, 0.0, _likely_place(view.me.presence, subject))
        cosines, heard = shelf.derive(
            (self, ours, own and view.viewer), lambda: self.recommended(shelf, view.viewer, ours)
        )
        direct = self.direct(view.me.dealings(subject), view.now)
        social = social_trust(view.me.presence, subject)
        weight = None
        if direct and heard:
            spread = direct.variation + heard.variation
            weight = heard.variation / spread if spread else 0.5  # eq. 8–9
            value = weight * direct.trust + (1 - weight) * heard.trust  # eq. 7
        elif only := direct or heard:
            value = only.trust
        else:
            value = self.unknown if social is None else social
        value = min(value, 1.0)
        evidence = sum(part.ratings for part in (direct, heard) if part)
        if not view.explain:
            return Verdict(value, evidence)
        kept = {rater: cosine for rater, cosine in cosines.items() if self._alike(cosine)}
        explanation: Explanation = {
            "summary": self._summary(direct, heard, len(kept), social),
            "terms": {
                "direct": direct.trust if direct else None,
                "recommended": heard.trust if heard else None,
                "direct_weight": weight,
                "social": social,
            },
            "counted": heaviest_first(kept, "knows the subject about as well as you do"),
            "left_out": [
                {
                    "rater": rater,
                    "reason": f"knows the subject differently from you: cosine "
                    f"{cosines[rater]:.2f}, under λ = {self.lam:g}",
                }
                for rater in sorted(cosines.keys() - kept.keys())
            ],
        }
        return Verdict(value, evidence, explanation)

    def direct(self, dealings: Sequence[Rating], now: float) -> Estimate | None:
        """Eq. 3. Ages are shares of the time since the first dealing, so any time scale works."""
        if not dealings:
            return None
        span = now - dealings[0].at
        weights = [self.decay ** ((now - d.at) / span) if d.at < now else 1.0 for d in dealings]
        worths = [
            d.score if d.rate is None else d.score * -expm1(-d.rate / self.reference_rate)
            for d in dealings
        ]
        trust = fsum(map(mul, weights, worths)) / fsum(weights)
        return Estimate(trust, variation(worths), len(dealings))

    def recommended(
        self, shelf: Shelf, viewer: str, ours: Familiarity
    ) -> tuple[dict[str, float], Estimate | None]:
        """Eq. 5 and 6: each other rater's cosine, and the pooled dealings of those that pass."""
        theirs = shelf.derive(STTM, lambda: {rater: familiarity(h) for rater, h in shelf.items()})
        distinct = {ours, *theirs.values()}
        most = max(v[0] for v in distinct)
        fastest = max(v[1] for v in distinct) or 1.0
        x = ours[0] / most
        y = ours[1] / fastest
        z = ours[2]
        length = hypot(x, y, z)
        cosine_of = {}
        for vector in distinct:
            a = vector[0] / most
            b = vector[1] / fastest
            c = vector[2]
            cosine_of[vector] = min((a * x + b * y + c * z) / hypot(a, b, c) / length, 1.0)
        cosines = {rater: cosine_of[vector] for rater, vector in theirs.items() if rater != viewer}
        kept = [(cosine, shelf[rater]) for rater, cosine in cosines.items() if self._alike(cosine)]
        if not kept:
            return cosines, None
        ratings = sum([held.ratings for _, held in kept])
        trust = fsum([cosine * held.good for cosine, held in kept]) / ratings
        return cosines, Estimate(trust, variation([h.good / h.ratings for _, h in kept]), ratings)

    def _alike(self, cosine: float) -> bool:
        return cosine >= self.lam - 1e-12

    def _summary(
        self, direct: Estimate | None, heard: Estimate | None, raters: int, social: float | None
    ) -> str:
        parts = []
        if direct:
            dealings = counted(direct.ratings, "dealing")
            parts.append(f"Direct trust, from your {dealings}, is {direct.trust:.2f}.")
        if heard:
            parts.append(
                f"Recommended trust, from {counted(raters, 'rater')} about as familiar with the "
                f"subject as you, is {heard.trust:.2f}."
            )
        if direct and heard:
            parts.append("The steadier of the two weighs more.")
        if parts:
            return " ".join(parts)
        if social is None:
            return f"With no usable rating and no recorded stay, it gets {self.unknown:g}."
        return f"There is no usable rating. It was near you for {social:.0%} of your recorded time."


def social_trust(presence: Presence, subject: str) -> float | None:
    """Eq. 2. None if no stay is recorded."""
    stayed = fsum(presence.stays.values())
    near = fsum(presence.encounters.get(subject, {}).values())
    return min(near / stayed, 1.0) if stayed else None


def familiarity(history: History) -> Familiarity:
    """Frequency is repeat dealings a second, over at least a second: 0 after a single dealing."""
    frequency = (history.ratings - 1) / max(history.last - history.first, 1.0)
    return history.ratings, frequency, history.place


def variation(values: list[float]) -> float:
    """The standard deviation over the mean; exactly 0 where the values are all the same."""
    top = max(values)
    if min(values) == top:
        return 0.0
    scaled = [value / top for value in values]
    mean = fsum(scaled) / len(scaled)
    return sqrt(fsum([(value - mean) ** 2 for value in scaled]) / len(scaled)) / mean


def _likely_place(presence: Presence, subject: str) -> float:
    """The mean weight of the places where a first dealing would happen."""
    times = presence.encounters.get(subject) or presence.stays
    total = fsum(times.values())
    return fsum(t / total * presence.weight(place) for place, t in times.items()) if total else 0.0
