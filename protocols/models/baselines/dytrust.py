"""DyTrust (Chang, Wang and Yin, 2006) keeps short-term and long-term trust over time frames.

A reconstruction from its description in other papers. A frame's Q is the others' scores, weighted
by FCTrust's TSim to the viewer. The viewer's own score takes over as its dealings in the frame
reach `enough`. The value is the lower of CoDyTrust's S (eq. 12–15) and the mean Q.
"""

from dataclasses import dataclass
from math import fsum

from protocols.models.base import Explanation, Verdict, View, parameter
from protocols.models.evidence import latest, mean_scores, similarity, tally
from protocols.models.reputation import FramedModel
from protocols.models.time_frames import frames_by_rater
from protocols.plurals import counted

STRANGER = 0.5  # the credibility of a rater before any comparison


@dataclass(frozen=True)
class DyTrust(FramedModel):
    """Baseline: the lower of short-term and long-term trust, frame by frame."""

    enough: int = parameter(5, "own dealings in a frame at which others no longer count", low=1)
    compared: int = parameter(32, "latest raters whose credibility is looked up", high=1000)

    @property
    def reads(self) -> float:
        return 1 + self.compared

    async def evaluate(self, view: View, subject: str) -> Verdict:
        about = await view.about(subject)
        if not about:
            summary = f"Nobody has rated this subject, so it keeps S₀ = {self.initial:g}."
            return Verdict(self.initial, 0, {"summary": summary})
        credibility: dict[str, float] = {}
        if ours := mean_scores(view.me.own):
            raters = latest(about, self.compared)
            for rater, theirs in zip(raters, await view.by_each(raters), strict=True):
                said = mean_scores(theirs.said)
                credibility[rater] = similarity(ours, said, STRANGER, self.theta)
        qualities = [
            self._quality(frame, view.viewer, credibility)
            for _, frame in about.derive(self, lambda: frames_by_rater(about, self.frame))
        ]
        short, abuse = self.reputation(qualities)
        long = fsum(qualities) / len(qualities)
        explanation: Explanation = {
            "summary": f"Over {counted(len(qualities), 'time frame')}, short-term trust is "
            f"{short:.2f} and long-term trust {long:.2f}. The lower one counts.",
            "terms": {"short_term": short, "long_term": long, "abuse": abuse},
        }
        return Verdict(min(short, long, 1.0), tally(about)[1], explanation)

    def _quality(
        self, frame: dict[str, tuple[int, float]], viewer: str, credibility: dict[str, float]
    ) -> float:
        if len(frame) == 1:
            return next(iter(frame.values()))[1]
        weights = {rater: credibility.get(rater, STRANGER) for rater in frame if rater != viewer}
        heard = fsum([w * frame[rater][1] for rater, w in weights.items()]) / fsum(weights.values())
        dealings, own = frame.get(viewer, (0, 0.0))
        confidence = min(dealings / self.enough, 1.0)
        return confidence * own + (1 - confidence) * heard
