"""FCTrust: global trust from feedback credibility.

T = 1 + RᵀT has one solution, reached three ways: a Ledger solves it whole, a network's managers
solve it together (§3.3), and failing that a reader solves the part that reaches its subject.
"""

from dataclasses import dataclass

from protocols.models.base import Explanation, Verdict, View, parameter
from protocols.models.evidence import counted, heaviest_first, tally
from protocols.models.fctrust.feedback import Feedback
from protocols.models.fctrust.solving import Solution, solve_upstream, solve_whole
from protocols.models.horizon import earliest, recent


@dataclass(frozen=True)
class FCTrust(Feedback):
    """One global score: praise from trusted, credible raters adds up; blame adds nothing."""

    midpoint: float = parameter(0.25, "the earned trust, T − 1, that gives 0.5", low=0.05, high=1e9)
    budget: int = parameter(1024, "the most keys a node reads to solve alone", low=2, high=1e6)

    @property
    def reads(self) -> float:
        return self.budget

    async def evaluate(self, view: View, subject: str) -> Verdict:
        start = earliest(view.now, self.horizon)
        shelf = recent(await view.about(subject), start)
        if view.sees_everything:
            solution = solve_whole(self, view, subject, start)
        elif shelf and (agreed := await view.solved(self, subject)) is not None:
            solution = Solution(agreed.trust, {}, "managers" if agreed.at_rest else "unsettled")
        else:
            solution = await solve_upstream(self, view, subject, start, self.budget)
        earned = solution.trust - 1
        value = round(earned / (earned + self.midpoint), 10)
        if not view.explain:
            return Verdict(value, tally(shelf)[1])
        explanation: Explanation = {
            "summary": self._summary(solution, len(shelf)),
            "terms": {"T": solution.trust, "solved": solution.how},
            "counted": heaviest_first(solution.shares, "its score × credibility × own trust"),
        }
        return Verdict(value, tally(shelf)[1], explanation)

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
