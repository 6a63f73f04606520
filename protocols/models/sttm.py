"""STTM adds social trust to ratings (Computer Technology and Development 25(9), 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import expm1, fsum, hypot, sqrt
from operator import mul
from typing import NamedTuple

from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.evidence import heaviest_first
from protocols.plurals import counted
from protocols.records.history import History
from protocols.records.history_set import HistorySet
from protocols.records.presence import Presence
from protocols.records.ratings import Rating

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
        about = await view.about(subject)
        own = about.get(view.viewer)
        ours = familiarity(own) if own else (1.0, 0.0, _likely_place(view.me.presence, subject))
        cosines, heard = about.derive(
            (self, ours, own and view.viewer),
            lambda: self.recommended(about, view.viewer, ours),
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
        """Computes eq. 3. Ages are shares of the time since the first dealing, at any scale."""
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
        self, about: HistorySet, viewer: str, ours: Familiarity
    ) -> tuple[dict[str, float], Estimate | None]:
        """Returns each other rater's cosine (eq. 5), and the pool of those that pass (eq. 6)."""
        theirs = about.derive(STTM, lambda: {rater: familiarity(h) for rater, h in about.items()})
        distinct = {ours, *theirs.values()}
        most = max(v[0] for v in distinct)
        fastest = max(v[1] for v in distinct) or 1.0
        x, y, z = ours[0] / most, ours[1] / fastest, ours[2]
        length = hypot(x, y, z)
        cosine_of = {}
        for vector in distinct:
            a, b, c = vector[0] / most, vector[1] / fastest, vector[2]
            cosine_of[vector] = min((a * x + b * y + c * z) / hypot(a, b, c) / length, 1.0)
        cosines = {rater: cosine_of[vector] for rater, vector in theirs.items() if rater != viewer}
        kept = [(cosine, about[rater]) for rater, cosine in cosines.items() if self._alike(cosine)]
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
    """Computes eq. 2, or None if no stay is recorded."""
    stayed = fsum(presence.stays.values())
    near = fsum(presence.encounters.get(subject, {}).values())
    return min(near / stayed, 1.0) if stayed else None


def familiarity(history: History) -> Familiarity:
    """Frequency is repeat dealings a second, over at least a second: 0 after a single dealing."""
    frequency = (history.ratings - 1) / max(history.last - history.first, 1.0)
    return history.ratings, frequency, history.place


def variation(values: list[float]) -> float:
    """Returns the standard deviation over the mean; exactly 0 if all values are the same."""
    top = max(values)
    if min(values) == top:
        return 0.0
    scaled = [value / top for value in values]
    mean = fsum(scaled) / len(scaled)
    return sqrt(fsum([(value - mean) ** 2 for value in scaled]) / len(scaled)) / mean


def _likely_place(presence: Presence, subject: str) -> float:
    """Returns the mean weight of the places where a first dealing would happen."""
    times = presence.encounters.get(subject) or presence.stays
    total = fsum(times.values())
    return fsum(t / total * presence.weight(place) for place, t in times.items()) if total else 0.0
