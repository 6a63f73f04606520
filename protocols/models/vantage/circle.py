"""The peers that served the viewer well, and those that served them well in turn.

Nobody enters by what they say, only by being rated good from inside, so a place costs real service.
"""

from collections.abc import Sequence, Set

from protocols.models.vantage.constants import BORROWED, BURN, MISS, OPINIONS
from protocols.models.vantage.voices import Voice, newest_first, voice_of
from protocols.records.history import History
from protocols.records.shelf import Shelf

Friend = tuple[float, dict[str, Voice]]  # its weight, and what it says of its latest subjects


def service(history: History) -> float:
    """How well a subject has served the viewer, from 0 to 1."""
    good, bad, _, _ = voice_of(history)
    return good if good >= bad else 0.0


def credibility(right: float, wrong: float) -> float:
    """How much of its weight a member keeps: serving well does not excuse lying."""
    return min(max(1 + (right - MISS * wrong) / BURN, 0.0), 1.0)


def opinions(shelf: Shelf) -> dict[str, Voice]:
    return shelf.derive(
        opinions, lambda: {name: voice_of(shelf[name]) for name in newest_first(shelf)[:OPINIONS]}
    )


def verdicts(friends: Sequence[Friend], among: Set[str] | None = None) -> dict[str, float]:
    """What the friends together say of each subject, from -1 to 1."""
    leans: dict[str, float] = {}
    totals: dict[str, float] = {}
    for weight, said in friends:
        for name in said if among is None else said.keys() & among:
            good, bad, _, _ = said[name]
            leans[name] = leans.get(name, 0.0) + weight * (good - bad)
            totals[name] = totals.get(name, 1.0) + weight * (good + bad)
    return {name: lean / totals[name] for name, lean in leans.items()}


def borrowed(friends: Sequence[Friend], most: int, without: Set[str]) -> dict[str, float]:
    """Anchors for a viewer with few dealings: the worst and the best that its friends know."""
    said = verdicts(friends) if most else {}
    worst_first = sorted([name for name in said if name not in without], key=said.__getitem__)
    names = [name for name in worst_first[: most // 2] if said[name] < 0]
    names += [name for name in worst_first[::-1][: most - len(names)] if said[name] > 0]
    return {name: BORROWED * said[name] for name in names}
