"""A rater's *opinion* of a subject is what rulings need of its history."""

from collections.abc import Callable, Mapping
from heapq import nlargest
from math import inf
from typing import Any, NamedTuple

from protocols.limits import (
    CONVICTION_LASTS,
    FRONT_ACCUSATIONS,
    FRONT_PRAISE,
    HORIZON,
    MAX_ACCUSATIONS,
    MAX_SERVED,
)
from protocols.records.history import History
from protocols.records.ratings import DETECTED, RETRACTION, Rating, Topic
from protocols.records.retraction import standing

OLDER = 0.7  # a rating's weight beside the same rater's next one
DIGITS = 3  # of a weight, as it travels


class Remark(NamedTuple):
    """A Remark is what a rater adds to its bad ratings of a subject."""

    cause: str | None = None
    lasting: bool = False

    def after(self, rating: Rating) -> "Remark":
        if rating.cause == RETRACTION:
            return Remark()
        if rating.good:
            return self
        return Remark(rating.cause or self.cause, rating.lasting or self.lasting)


class Opinion(NamedTuple):
    at: int  # the latest rating's time, and the time at which the weights hold
    good: float
    bad: float
    cause: str | None = None
    lasting: bool = False  # it does not fade
    withdrawn: bool = False  # the rater has taken back an earlier accusation

    @property
    def accuses(self) -> bool:
        return self.bad > self.good

    @property
    def defends(self) -> bool:
        return self.good > 3 * self.bad

    @property
    def convicts(self) -> bool:
        return self.cause in DETECTED and self.bad > self.good

    @property
    def ends(self) -> float:
        """Returns the time from which it weighs nothing."""
        if self.lasting:
            return inf
        return self.at + (CONVICTION_LASTS if self.convicts else HORIZON)

    def weight(self, now: float) -> float:
        """Weighs the side that it takes. All fade but convictions and lasting ones."""
        if self.lasting or self.convicts:
            return self.bad if now < self.ends else 0.0
        return max(self.good, self.bad) * freshness(self.at, now)


def opinion_of(history: History, remark: Remark = Remark()) -> Opinion:  # noqa: B008  (immutable)
    """Weighs each rating less than the next. One slip does not overturn a long record."""
    if history.ratings == 1 and not (history.withdrawn_good or remark.lasting):  # most are
        return Opinion(int(history.last), float(history.good), float(history.bad), remark.cause)
    good = 0.0
    bad = 0.0
    share = 1.0
    for frame in reversed(standing(history).frames):
        rest = share * OLDER**frame.ratings
        weight = (share - rest) / (1 - OLDER) * freshness(frame.end, history.last)
        good += weight * frame.good / frame.ratings
        bad += weight * (frame.ratings - frame.good) / frame.ratings
        share = rest
    opinion = Opinion(int(history.last), round(good, DIGITS), round(bad, DIGITS))
    if remark.lasting and history.bad > history.withdrawn_bad:
        opinion = opinion._replace(good=0.0, bad=1.0, lasting=True)
    return opinion._replace(cause=remark.cause, withdrawn=history.withdrawn_bad > 0)


def freshness(at: float, now: float) -> float:
    return min(max(1 - (now - at) / HORIZON, 0.0), 1.0)


Section = Mapping[Topic, Opinion]


class Opinions:
    """Opinions holds one rater's own opinions, sorted by what they say."""

    def __init__(self) -> None:
        self.accusations: dict[Topic, Opinion] = {}
        self.withdrawn: dict[Topic, Opinion] = {}  # accusations no more
        self.praise: dict[Topic, Opinion] = {}  # the latest that are published
        self.served: dict[Topic, Opinion] = {}  # the subjects that it defends, in private too

    def put(self, topic: Topic, opinion: Opinion, published: bool = True) -> list[Topic]:
        """Returns the topics that have changed: this one, and any that made room for it."""
        self.drop(topic)
        changed = [topic]
        if opinion.accuses:
            self.accusations[topic] = opinion
        elif opinion.withdrawn:
            self.withdrawn[topic] = opinion
        if opinion.defends:
            changed += _append(self.served, topic, opinion, MAX_SERVED)
            if published:
                changed += _append(self.praise, topic, opinion, FRONT_PRAISE)
        return changed

    def drop(self, topic: Topic) -> None:
        for section in (self.accusations, self.withdrawn, self.praise, self.served):
            section.pop(topic, None)

    def get(self, topic: Topic, private: bool = True) -> Opinion | None:
        """With `private` false, it returns only what the rater's friends may know."""
        praise = self.served if private else self.praise
        return self.accusations.get(topic) or self.withdrawn.get(topic) or praise.get(topic)

    def all(self, private: bool = True) -> dict[Topic, Opinion]:
        return (self.served if private else self.praise) | self.withdrawn | self.accusations

    def faded(self, now: float) -> list[Topic]:
        """Returns the accusations that weigh nothing, both now and at the time of the latest."""
        opinions = self.accusations | self.withdrawn
        then = min(max([opinion.at for opinion in opinions.values()], default=now), now)
        return [topic for topic, opinion in opinions.items() if opinion.ends < then]

    def published(self, whole: bool) -> dict[Topic, Opinion]:
        """Returns the opinions for the front of its bulletin, or for the whole."""
        most, order = (MAX_ACCUSATIONS, durability) if whole else (FRONT_ACCUSATIONS, recency)
        accusations = _best(self.accusations, most, order)
        room = max(most - len(accusations), FRONT_ACCUSATIONS)
        return {**self.praise, **_best(self.withdrawn, room, order), **accusations}

    def copy(self) -> "Opinions":
        """Returns a copy that another thread can read while this one changes."""
        opinions = Opinions()
        opinions.accusations = self.accusations.copy()
        opinions.withdrawn = self.withdrawn.copy()
        opinions.praise = self.praise.copy()
        opinions.served = self.served.copy()
        return opinions


def recency(item: tuple[Topic, Opinion]) -> tuple[int, Topic]:
    topic, opinion = item
    return opinion.at, topic


def durability(item: tuple[Topic, Opinion]) -> tuple[bool, int, Topic]:
    """Where there is not room for all accusations, those that sort last are kept."""
    topic, opinion = item
    return opinion.lasting, opinion.at, topic


def _best(section: Section, most: int, key: Callable[[tuple[Topic, Opinion]], Any]) -> Section:
    return section if len(section) <= most else dict(nlargest(most, section.items(), key=key))


def _append(
    section: dict[Topic, Opinion], topic: Topic, opinion: Opinion, most: int
) -> list[Topic]:
    """Returns the oldest topic, if that had to leave."""
    section[topic] = opinion
    if len(section) <= most:
        return []
    oldest = next(iter(section))
    del section[oldest]
    return [oldest]
