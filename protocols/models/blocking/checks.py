"""The viewer's record of how others' accusations turned out.

Dates can be forged, so an accusation has foretold a conviction only if the viewer saw it there when
it first rated the host bad.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from protocols.limits import HORIZON
from protocols.models.blocking.case import Check, Viewer, suffices
from protocols.records.history import History
from protocols.records.ratings import Rating, Topic
from protocols.records.shelf import Shelf
from protocols.records.words import Word, judged_as, word_of

KEPT = 64  # checks of each outcome, and raters on each side of one
TOLD = 10  # false accusations by one rater, after which more say nothing new

Changes = dict[Topic, Check | None]  # None removes the check


def is_telling(rating: Rating, own: History, alike: Sequence[History]) -> bool:
    """Whether others can have foretold it. The histories are the viewer's, from before it."""
    if rating.good:
        return word_of(own.extend_all([rating])).defends
    return not any(history.bad for history in (own, *alike))


def is_accused(viewer: Viewer, shelves: Sequence[Shelf]) -> bool:
    """Only then do others' rulings need the viewer's praise."""
    return any(word.weight(viewer.now) for _, word in _accusations(viewer, shelves))


def changes_after(viewer: Viewer, rating: Rating, shelves: Sequence[Shelf]) -> Changes:
    """`shelves` are what others said of the host when the viewer gave this telling rating."""
    topic = judged_as((rating.context, rating.subject))
    said = [shelf.said for shelf in shelves]
    check = _acquittal(viewer, topic, said) if rating.good else _conviction(viewer, shelves, said)
    if check is None:
        return {} if rating.good or topic not in viewer.checks else {topic: None}
    alike = [
        (old.missed, old.at, t) for t, old in viewer.checks.items() if old.convicted != rating.good
    ]
    return {**{t: None for _, _, t in sorted(alike)[: 1 - KEPT]}, topic: check}


def changed(checks: Mapping[Topic, Check], changes: Changes) -> dict[Topic, Check]:
    return {topic: check for topic, check in {**checks, **changes}.items() if check}


def recent(viewer: Viewer) -> dict[Topic, Check]:
    """The checks that still count."""
    return {topic: one for topic, one in viewer.checks.items() if one.at > viewer.now - HORIZON}


def _acquittal(viewer: Viewer, topic: Topic, said: Sequence[Shelf]) -> Check | None:
    """The first one stands, or liars could turn several misses into one."""
    accusers = set(_accusers(viewer, said))
    earlier = {t: one for t, one in recent(viewer).items() if not one.convicted} if accusers else {}
    told = Counter(rater for one in earlier.values() for rater in one.accusers)
    news = [rater for rater in accusers if told[rater] < TOLD]
    if not news or topic in earlier:
        return None
    news.sort(key=lambda rater: (rater not in viewer.pinned, told[rater], rater))
    missed = not all(told[rater] for rater in news)
    return Check(viewer.now, False, missed, news[:KEPT], [])


def _conviction(viewer: Viewer, shelves: Sequence[Shelf], said: Sequence[Shelf]) -> Check | None:
    strangers = (rater for rater in _accusers(viewer, shelves) if rater not in viewer.pinned)
    accusers = sorted(set(islice(strangers, KEPT)))
    if not accusers:
        return None
    praising = ((r, h) for shelf in said for r, h in shelf.items() if h.good and r != viewer.name)
    defenders = (rater for rater, history in praising if word_of(history).defends)
    return Check(viewer.now, True, False, accusers, sorted(set(islice(defenders, KEPT))))


def _accusers(viewer: Viewer, shelves: Sequence[Shelf]) -> Iterator[str]:
    return (r for r, word in _accusations(viewer, shelves) if suffices(word, viewer.now))


def _accusations(viewer: Viewer, shelves: Sequence[Shelf]) -> Iterator[tuple[str, Word]]:
    for shelf in shelves:
        for rater, history in shelf.items():
            if history.bad and rater != viewer.name and (word := word_of(history)).accuses:
                yield rater, word
