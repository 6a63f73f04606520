"""CoDyTrust derives trust from feedback correlation (Wang, Hou, Bai, Xia and Qin)."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from math import fsum
from typing import NamedTuple

from protocols.models.base import Explanation, Verdict, View, parameter
from protocols.models.codytrust.credibility import Credibilities
from protocols.models.codytrust.flags import JudgedFrame, judge_frames
from protocols.models.codytrust.group import group_trust, neighbours
from protocols.models.evidence import latest
from protocols.models.reputation import FramedModel
from protocols.plurals import counted
from protocols.records.history_set import HistorySet


class FilteredFeedback(NamedTuple):
    frames: list[JudgedFrame]
    disputants: list[str]  # the latest raters of frames whose kept scores differ
    evidence: int


@dataclass(frozen=True)
class CoDyTrust(FramedModel):
    """Drops raters that stray from the rest; trust builds slowly and falls fast."""

    credibility: float = parameter(1.0, "Cu₀, one rater's starting credibility to another", high=1)
    lam: float = parameter(0.8, "λ, weight of the subject's reputation against its group", high=1)
    threshold: float = parameter(0.5, "a reputation under this is reported as malicious", high=1)
    compared: int = parameter(16, "latest raters whose credibility is looked up", high=256)
    group_size: int = parameter(16, "latest neighbours that form the subject's group", high=256)
    group: str = parameter(
        "normalised",
        "eq. 16 as a weighted mean of scores, or as printed",
        choices=("normalised", "printed"),
    )
    # Not "discarded" by default: where ratings are sparse, most frames have a single rater.
    lone: str = parameter(
        "kept",
        "a time frame's only rater: kept, or discarded as in the paper",
        choices=("kept", "discarded"),
    )
    initial_quality: float = parameter(1.0, "Q₀, which stands in until a rater is kept", high=1)

    @property
    def reads(self) -> float:
        return 2 + self.compared + self.group_size

    async def evaluate(self, view: View, subject: str) -> Verdict:
        about = await view.about(subject)
        feedback = about.derive(self, lambda: self._feedback(about))
        names = feedback.disputants
        indexes = await view.by_each(names)
        said = {name: index.said for name, index in zip(names, indexes, strict=True)}
        reputation, abuse = about.derive(
            (self, *[theirs.stamp for theirs in said.values()]),
            lambda: self._reputation(feedback.frames, said),
        )
        group = await self._group(view, subject, about)
        value = reputation if group is None else self.lam * reputation + (1 - self.lam) * group
        value = min(max(value, 0.0), 1.0)
        if not view.explain:
            return Verdict(value, feedback.evidence)
        malicious = bool(about) and reputation < self.threshold
        explanation: Explanation = {
            "summary": self._summary(len(feedback.frames), reputation, group, malicious),
            "terms": {
                "reputation": reputation,
                "group": group,
                "abuse": abuse,
                "frames": len(feedback.frames),
                "correlated": _correlated(feedback.frames),
                "malicious": "yes" if malicious else "no",
            },
            "left_out": _left_out(feedback.frames),
        }
        return Verdict(value, feedback.evidence, explanation)

    def quality(self, frame: JudgedFrame, credibilities: Credibilities) -> float:
        """Computes eq. 10–11: the mean of each rater's view of the kept scores, by credibility."""
        if frame.unanimous is not None:
            return frame.unanimous
        kept = frame.kept
        start = self.credibility
        known = [rater for rater in credibilities.raters if rater in frame.scores]
        gains: dict[str, dict[str, float]] = {rater: {rater: 1 - start} for rater in frame.scores}
        for a, b in combinations(known, 2):
            gains[a][b] = gains[b][a] = credibilities.after(frame.number, a, b) - start
        total = fsum(kept.values())
        views = []
        for gain in gains.values():  # every credibility is `start`, plus a gain for a few
            moved = [(change, kept[rater]) for rater, change in gain.items() if rater in kept]
            weight = fsum([start * len(kept), *[change for change, _ in moved]])
            weighted = fsum([start * total, *[change * score for change, score in moved]])
            views.append(weighted / weight if weight > 1e-9 else total / len(kept))
        return fsum(views) / len(views)

    def _reputation(
        self, frames: list[JudgedFrame], said: dict[str, HistorySet]
    ) -> tuple[float, float]:
        credibilities = Credibilities(said, self.frame, self.theta, self.credibility)
        qualities = []
        quality = self.initial_quality
        for frame in frames:
            if frame.kept:  # or else eq. 10 is 0/0, and Q stays as it was
                quality = self.quality(frame, credibilities)
            qualities.append(quality)
        return self.reputation(qualities)

    def _feedback(self, about: HistorySet) -> FilteredFeedback:
        frames = judge_frames(about, self.frame, self.theta, self.lone == "kept")
        disputed = [frame for frame in frames if frame.kept and frame.unanimous is None]
        split = {rater: about[rater] for frame in disputed for rater in frame.scores}
        evidence = sum([frame.ratings for frame in frames])
        return FilteredFeedback(frames, latest(HistorySet(split), self.compared), evidence)

    async def _group(self, view: View, subject: str, about: HistorySet) -> float | None:
        if self.lam == 1 or not about:
            return None
        given = await view.by(subject)
        names = about.derive(
            (neighbours, self.group_size, given.stamp),
            lambda: neighbours(about, given, self.group_size),
        )
        members = dict(zip(names, await view.by_each(names), strict=True))
        return about.derive(
            (group_trust, self.group, given.stamp, *[theirs.stamp for theirs in members.values()]),
            lambda: group_trust(subject, given, members, self.group == "normalised"),
        )

    def _summary(self, frames: int, reputation: float, group: float | None, malicious: bool) -> str:
        if not frames:
            return f"Nobody has rated this subject, so it keeps S₀ = {self.initial:g}."
        summary = f"After {counted(frames, 'time frame')} its reputation is {reputation:.2f}"
        summary += f", under {self.threshold:g}: it counts as malicious." if malicious else "."
        return summary if group is None else f"{summary} Its group's trust is {group:.2f}."


def _correlated(frames: list[JudgedFrame]) -> float | None:
    """Returns the share of the scores for which eq. 3 was defined."""
    scores = sum([len(frame.scores) for frame in frames])
    return sum([frame.correlated for frame in frames]) / scores if scores else None


def _left_out(frames: list[JudgedFrame]) -> list[dict[str, object]]:
    rated = Counter(rater for frame in frames for rater in frame.scores)
    dropped = Counter(
        (rater, "strayed from the other raters" if frame.kept else "was the only rater")
        for frame in frames
        for rater in frame.scores.keys() - frame.kept
    )
    return [
        {"rater": rater, "reason": f"{why} in {times} of its {counted(rated[rater], 'time frame')}"}
        for (rater, why), times in sorted(dropped.items())
    ]
