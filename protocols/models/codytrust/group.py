"""Computes group trust (CoDyTrust's eq. 16). Two peers are linked if either rated the other."""

from math import fsum

from protocols.models.evidence import latest, mean_score
from protocols.records.history_set import HistorySet


def neighbours(about: HistorySet, given: HistorySet, most: int) -> list[str]:
    """Returns the peers that last rated the subject or were rated by it."""
    links = HistorySet({name: about[name] for name in latest(about, most)})
    for name in latest(given, most):
        if name not in links or links[name].last < given[name].last:
            links[name] = given[name]
    return latest(links, most)


def group_trust(
    subject: str, given: HistorySet, members: dict[str, HistorySet], normalised: bool
) -> float | None:
    """Returns how the group rates its edge members, each weighted by its clustering coefficient.

    An edge member has rated someone outside the group. The result is None if none has both a score
    and the two links inside the group that a coefficient needs.
    """
    rated_by = {subject: given, **members}
    links: dict[str, set[str]] = {name: {subject} for name in members} | {subject: set(members)}
    scores: dict[str, list[float]] = {name: [] for name in rated_by}
    edge = []
    for rater, rated in rated_by.items():
        inside = rated_by.keys() & rated.keys()
        for name in inside:
            links[rater].add(name)
            links[name].add(rater)
            scores[name].append(mean_score(rated[name]))
        if len(inside) < len(rated) and rater != subject:
            edge.append(rater)
    totals = []
    weights = []
    for name in edge:
        near = links[name]
        if len(near) >= 2 and scores[name]:
            clustering = sum([len(links[n] & near) for n in near]) / (len(near) * (len(near) - 1))
            totals.append(clustering * fsum(scores[name]))
            weights.append(clustering * len(scores[name]))
    if not totals:
        return None
    return fsum(totals) / (fsum(weights) if normalised else len(rated_by) * len(edge))
