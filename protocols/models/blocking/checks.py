"""The viewer's record of how others' accusations turned out.

Dates can be forged, so an accusation has foretold a conviction only if the viewer saw it there when
it first rated the host bad.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain, islice

from protocols.limits import HORIZON
from protocols.models.blocking.case import ENOUGH, Check, Viewer
from protocols.records.history import History
from protocols.records.ratings import Topic
from protocols.records.shelf import Shelf
from protocols.records.words import word_of

KEPT = 64  # checks of each outcome, and raters on each side of one
TOLD = 10  # false accusations by one rater, after which more would only push others' out

Changes = dict[Topic, Check | None]  # None removes the check


def is_telling(own: History, good: bool) -> bool:
    """Whether this rating, the latest of `own`, is one that others can have foretold or not."""
    return word_of(own).defends if good else own.bad == 1


def is_accused(shelf: Shelf, viewer: str) -> bool:
    """By another. Only then do others' rulings need the viewer's praise."""
    return any(word_of(h).accuses for rater, h in shelf.items() if h.bad and rater != viewer)


def changes_after(viewer: Viewer, topic: Topic, good: bool, shelf: Shelf) -> Changes:
    """`shelf` is what others said of the topic when the viewer gave it a telling rating."""
    if not good:
        accusers = (rater for rater in _accusers(viewer, shelf) if rater not in viewer.pinned)
    elif is_accused(shelf.said, viewer.name):
        told = Counter(r for _, old in recent(viewer) if not old.convicted for r in old.accusers)
        accusers = (rater for rater in _accusers(viewer, shelf.said) if told[rater] < TOLD)
    else:
        return {}
    named = sorted(islice(accusers, KEPT))
    if not named:
        return {} if good or topic not in viewer.checks else {topic: None}
    others = () if good else (pair for pair in shelf.said.items() if pair[0] != viewer.name)
    defenders = (rater for rater, history in others if history.good and word_of(history).defends)
    check = Check(viewer.now, not good, named, sorted(islice(defenders, KEPT)))
    alike = [t for t, old in _oldest_first(viewer.checks) if old.convicted == check.convicted]
    return {**dict.fromkeys(islice(alike, max(len(alike) + 1 - KEPT, 0))), topic: check}


def recent(viewer: Viewer) -> list[tuple[Topic, Check]]:
    """The checks that still count, oldest first."""
    return [pair for pair in _oldest_first(viewer.checks) if pair[1].at > viewer.now - HORIZON]


def _oldest_first(checks: Mapping[Topic, Check]) -> list[tuple[Topic, Check]]:
    return sorted(checks.items(), key=lambda pair: (pair[1].at, pair[0]))


def _accusers(viewer: Viewer, shelf: Shelf) -> Iterator[str]:
    """The pinned ones first, so that no crowd hides them."""
    strangers = (rater for rater in shelf if rater not in viewer.pinned)
    for rater in chain(shelf.keys() & viewer.pinned, strangers):
        if rater != viewer.name and shelf[rater].bad:
            word = word_of(shelf[rater])
            if word.accuses and word.weight(viewer.now) >= ENOUGH:
                yield rater
