"""FCTrust derives a global trust from the credibility of feedback.

T = 1 + RᵀT has one solution, reached three ways: a Ledger solves it whole, a network's managers
solve it together (§3.3), and failing that a reader solves the part that reaches its subject.
It exists because a row of R sums to at most (1 + ts₀)/2.
"""

from dataclasses import dataclass

from protocols.limits import MAX_INDEXED
from protocols.models import evidence
from protocols.models.base import Explanation, Model, Verdict, View, parameter
from protocols.models.evidence import heaviest_first, mean_score, mean_scores, tally
from protocols.models.fctrust.solving import FCTrustGraph, Solution, solve_upstream
from protocols.models.horizon import earliest, horizon_parameter, recent
from protocols.plurals import counted
from protocols.records.history import History
from protocols.records.history_set import HistorySet


@dataclass(frozen=True)
class FCTrust(Model):
    """One global score: praise from trusted, credible raters adds up; blame adds nothing."""

    beta: float = parameter(0.5, "β, discount of a rater with few dealings", high=1, above=True)
    theta: float = parameter(0.1, "θ, the difference within which raters agree", high=1, above=True)
    ts0: float = parameter(0.5, "ts₀, similarity before any comparison", high=0.9)
    horizon: float = horizon_parameter()  # Definition 2's t
    midpoint: float = parameter(0.25, "the earned trust, T − 1, that gives 0.5", low=0.05, high=1e9)
    budget: int = parameter(1024, "the most keys a node reads to solve alone", low=2, high=1e6)

    @property
    def reads(self) -> float:
        return self.budget

    async def evaluate(self, view: View, subject: str) -> Verdict:
        start = earliest(view.now, self.horizon)
        about = recent(await view.about(subject), start)
        if view.sees_everything:
            ratings = view.everything()
            graph = ratings.follow(self, lambda: FCTrustGraph(self, ratings, start), version=start)
            solution = graph.solution(subject, view.explain)
        elif about and (agreed := await view.solved(self, subject)) is not None:
            solution = Solution(agreed.trust, {}, "managers" if agreed.at_rest else "unsettled")
        else:
            solution = await solve_upstream(self, view, subject, start)
        earned = solution.trust - 1
        value = round(earned / (earned + self.midpoint), 10)
        if not view.explain:
            return Verdict(value, tally(about)[1])
        explanation: Explanation = {
            "summary": self._summary(solution, len(about)),
            "terms": {"T": solution.trust, "solved": solution.how},
            "counted": heaviest_first(solution.shares, "its score × credibility × own trust"),
        }
        return Verdict(value, tally(about)[1], explanation)

    def same_solution(self, other: "FCTrust") -> bool:
        ours, theirs = ((type(m), m.beta, m.theta, m.ts0, m.horizon) for m in (self, other))
        return ours == theirs

    def density(self, m: int, n: int) -> float:
        """Returns eq. 3's TNum, for m of a rater's n dealings."""
        discount: float = self.beta ** (1 / m)
        return m / n * discount

    def weight(self, history: History, said: HistorySet, given: HistorySet) -> float:
        """Returns R times n. `said` holds the rater's ratings, and `given` the subject's."""
        return self._weight(history, mean_scores(said), given) if mean_score(history) else 0.0

    def indexed_quality(self, subject: str, said: HistorySet, given: HistorySet) -> float:
        """Returns R = D·TNum·TSim (eq. 2–6), over the rater's MAX_INDEXED latest subjects."""
        return self.weight(said[subject], said, given) / tally(said)[1] if subject in said else 0.0

    def quality(self, subject: str, history: History, said: HistorySet, given: HistorySet) -> float:
        """Returns R for a `history` that the rater's index may not have yet."""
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

    def _weight(self, history: History, scores: dict[str, float], given: HistorySet) -> float:
        alike = evidence.similarity(scores, mean_scores(given), self.ts0, self.theta)
        return mean_score(history) * self.density(history.ratings, 1) * alike

    def _summary(self, solution: Solution, raters: int) -> str:
        if not raters:
            when = " within the horizon" if self.horizon else ""
            return f"Nobody has rated this subject{when}, so it has earned no trust."
        summary = (
            f"The praise of {counted(raters, 'rater')}, weighted by credibility and by each one's "
            f"own trust, has earned it {solution.trust - 1:.2f}; {self.midpoint:g} gives 0.5."
        )
        if solution.how == "managers":
            return (
                f"{summary} This is the median of its managers' signed values, which may lag "
                "behind new ratings of its raters."
            )
        if solution.how == "unsettled":
            return f"{summary} This is an estimate: its managers may not have converged yet."
        if solution.how == "cut short":
            return f"{summary} The search stopped at {self.budget} reads, so it may deserve more."
        return summary
