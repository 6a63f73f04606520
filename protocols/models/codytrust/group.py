"""CoDyTrust's group trust (eq. 16). Two peers are linked if either has rated the other."""

from math import fsum

from protocols.models.evidence import latest, mean_score
from protocols.records.shelf import Shelf


def neighbours(about: Shelf, given: Shelf, most: int) -> list[str]:
    """The peers that last rated the subject or were rated by it."""
    links = Shelf({name: about[name] for name in latest(about, most)})
    for name in latest(given, most):
        if name not in links or links[name].last < given[name].last:
            links[name] = given[name]
    return latest(links, most)


def group_trust(
    subject: str, given: Shelf, members: dict[str, Shelf], normalised: bool
) -> float | None:
    """How the group rates its edge members, each weighted by its clustering coefficient.

    An edge member has rated someone outside the group. None if no edge member has both a score
    and the two links inside the group that a coefficient needs.
    """
    shelves = {subject: given, **members}
    links: dict[str, set[str]] = {name: {subject} for name in members} | {subject: set(members)}
    scores: dict[str, list[float]] = {name: [] for name in shelves}
    edge = []
    for rater, shelf in shelves.items():
        inside = shelves.keys() & shelf.keys()
        for name in inside:
            links[rater].add(name)
            links[name].add(rater)
            scores[name].append(mean_score(shelf[name]))
        if len(inside) < len(shelf) and rater != subject:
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
    return fsum(totals) / (fsum(weights) if normalised else len(shelves) * len(edge))
