"""FCTrust's feedback quality R (eq. 2–6)."""

from dataclasses import dataclass

from protocols.limits import MAX_INDEXED
from protocols.models.base import Model, parameter
from protocols.models.evidence import mean_score, mean_scores, similarity, tally
from protocols.models.horizon import horizon_parameter
from protocols.records.history import History
from protocols.records.shelf import Shelf


@dataclass(frozen=True)
class Feedback(Model):
    """The parameters that decide T. A row of R sums to at most (1 + ts₀)/2, so T exists."""

    beta: float = parameter(0.5, "β, discount of a rater with few dealings", high=1, above=True)
    theta: float = parameter(0.1, "θ, the difference within which raters agree", high=1, above=True)
    ts0: float = parameter(0.5, "ts₀, similarity before any comparison", high=0.9)
    horizon: float = horizon_parameter()  # Definition 2's t

    def same_solution(self, other: "Feedback") -> bool:
        ours, theirs = ((type(m), m.beta, m.theta, m.ts0, m.horizon) for m in (self, other))
        return ours == theirs

    def density(self, m: int, n: int) -> float:
        """Eq. 3, TNum: for m of a rater's n dealings."""
        discount: float = self.beta ** (1 / m)
        return m / n * discount

    def weight(self, history: History, said: Shelf, given: Shelf) -> float:
        """R, before the division by n. `said` is the rater's shelf and `given` the subject's."""
        return self._weight(history, mean_scores(said), given) if mean_score(history) else 0.0

    def indexed_quality(self, subject: str, said: Shelf, given: Shelf) -> float:
        """R = D·TNum·TSim. Only a rater's MAX_INDEXED latest subjects count, as does n."""
        return self.weight(said[subject], said, given) / tally(said)[1] if subject in said else 0.0

    def quality(self, subject: str, history: History, said: Shelf, given: Shelf) -> float:
        """R for a `history` that the rater's index may not have yet."""
        indexed = said.get(subject)
        if indexed is not None and indexed.ratings >= history.ratings:
            return self.indexed_quality(subject, said, given)
        # What `said.put` would lead to, without going through the rater's other histories again
        scores = mean_scores(said) | {subject: mean_score(history)}
        dealings = tally(said)[1] + history.ratings - (indexed.ratings if indexed else 0)
        if len(scores) > MAX_INDEXED:
            oldest = said.derive("oldest", lambda: min([(h.last, n) for n, h in said.items()]))
            if (history.last, subject) < oldest:
                return 0.0
            del scores[oldest[1]]
            dealings -= said[oldest[1]].ratings
        return self._weight(history, scores, given) / dealings

    def _weight(self, history: History, scores: dict[str, float], given: Shelf) -> float:
        alike = similarity(scores, mean_scores(given), self.ts0, self.theta)
        return mean_score(history) * self.density(history.ratings, 1) * alike
