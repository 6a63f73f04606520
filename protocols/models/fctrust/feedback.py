"""FCTrust's feedback quality R (eq. 2–6)."""

from dataclasses import dataclass

from protocols.history import History
from protocols.limits import MAX_INDEXED
from protocols.models.base import Model, parameter
from protocols.models.evidence import mean_score, mean_scores, similarity, tally
from protocols.shelf import Shelf


@dataclass(frozen=True)
class Feedback(Model):
    """The parameters that decide T. A row of R sums to at most (1 + ts₀)/2, so T exists."""

    beta: float = parameter(0.5, "β, discount of a rater with few dealings", high=1, above=True)
    theta: float = parameter(0.1, "θ, the difference within which raters agree", high=1, above=True)
    ts0: float = parameter(0.5, "ts₀, similarity before any comparison", high=0.9)

    def same_solution(self, other: "Feedback") -> bool:
        ours, theirs = ((type(m), m.beta, m.theta, m.ts0) for m in (self, other))
        return ours == theirs

    def density(self, m: int, n: int) -> float:
        """Eq. 3, TNum: for m of a rater's n dealings."""
        discount: float = self.beta ** (1 / m)
        return m / n * discount

    def weight(self, history: History, said: Shelf, given: Shelf) -> float:
        """R, before the division by n. `said` is the rater's shelf and `given` the subject's."""
        score = mean_score(history)
        if not score:
            return 0.0
        alike = similarity(mean_scores(said), mean_scores(given), self.ts0, self.theta)
        return score * self.density(history.ratings, 1) * alike

    def indexed_quality(self, subject: str, said: Shelf, given: Shelf) -> float:
        """R = D·TNum·TSim. Only a rater's MAX_INDEXED latest subjects count, as does n."""
        return self.weight(said[subject], said, given) / tally(said)[1] if subject in said else 0.0

    def quality(self, subject: str, history: History, said: Shelf, given: Shelf) -> float:
        """R for a `history` that the rater's index may not have yet."""
        indexed = said.get(subject)
        if indexed is None or indexed.ratings < history.ratings:
            said = Shelf(said)
            said.put(subject, history, MAX_INDEXED)
        return self.indexed_quality(subject, said, given)
