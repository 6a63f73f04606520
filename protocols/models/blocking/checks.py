"""The viewer's record of how others' accusations turned out.

Dates can be forged, so an accusation has foretold a conviction only if the viewer saw it there when
it first rated the host bad.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import islice

from protocols.limits import HORIZON
from protocols.models.blocking.case import ENOUGH, Check, Viewer
from protocols.records.history import History
from protocols.records.ratings import Topic
from protocols.records.shelf import Shelf
from protocols.records.words import word_of

KEPT = 64  # checks of each outcome, and raters on each side of one
TOLD = 10  # false accusations by one rater, after which more say nothing new

Changes = dict[Topic, Check | None]  # None removes the check


def is_telling(own: History, good: bool) -> bool:
    """Whether this rating, the latest of `own`, is one that others can have foretold or not."""
    return word_of(own).defends if good else own.bad == 1


def is_accused(shelf: Shelf, viewer: str) -> bool:
    """By another. Only then do others' rulings need the viewer's praise."""
    return any(word_of(h).accuses for rater, h in shelf.items() if h.bad and rater != viewer)


def changes_after(viewer: Viewer, topic: Topic, good: bool, shelf: Shelf) -> Changes:
    """`shelf` is what others said of the topic when the viewer gave it a telling rating."""
    said = shelf.said if good else shelf
    words = {rater: word_of(h) for rater, h in said.items() if h.bad and rater != viewer.name}
    raters = sorted(words, key=lambda rater: (rater not in viewer.pinned, rater))
    accusers = [r for r in raters if words[r].accuses and words[r].weight(viewer.now) >= ENOUGH]
    if good:
        accusers = _not_told(accusers, viewer)
    else:
        accusers = [rater for rater in accusers if rater not in viewer.pinned]
    if not accusers:
        return {} if good or topic not in viewer.checks else {topic: None}
    defenders = (rater for rater, history in shelf.said.items() if word_of(history).defends)
    others = sorted(set(defenders) - {viewer.name})
    check = Check(viewer.now, not good, accusers[:KEPT], [] if good else others[:KEPT])
    alike = [t for t, old in _oldest_first(viewer.checks) if old.convicted == check.convicted]
    return {**dict.fromkeys(islice(alike, max(len(alike) + 1 - KEPT, 0))), topic: check}


def recent(viewer: Viewer) -> list[tuple[Topic, Check]]:
    """The checks that still count, oldest first."""
    return [pair for pair in _oldest_first(viewer.checks) if pair[1].at > viewer.now - HORIZON]


def _oldest_first(checks: Mapping[Topic, Check]) -> list[tuple[Topic, Check]]:
    return sorted(checks.items(), key=lambda pair: (pair[1].at, pair[0]))


def _not_told(accusers: list[str], viewer: Viewer) -> list[str]:
    """One known liar must not push the others' record out of what is kept."""
    if not accusers:
        return []
    told = Counter(r for _, check in recent(viewer) if not check.convicted for r in check.accusers)
    return [rater for rater in accusers if told[rater] < TOLD]
