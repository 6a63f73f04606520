"""A rater's *word* on a subject, which is what rulings need of a history, and all its words."""

from collections.abc import Mapping
from heapq import nlargest
from typing import NamedTuple

from protocols.hosts import names_a_host
from protocols.limits import FRONT_ACCUSATIONS, FRONT_PRAISE, HORIZON, MAX_ACCUSATIONS, MAX_SERVED
from protocols.records.history import History
from protocols.records.ratings import RETRACTION, Rating, Topic
from protocols.records.retraction import standing

OLDER = 0.7  # a rating's weight beside the same rater's next one
DIGITS = 3  # of a weight, as it travels


class Remark(NamedTuple):
    """What a rater adds to its bad ratings of a subject."""

    cause: str | None = None
    lasting: bool = False

    def after(self, rating: Rating) -> "Remark":
        if rating.cause == RETRACTION:
            return Remark()
        if rating.good:
            return self
        return Remark(rating.cause or self.cause, rating.lasting or self.lasting)


class Word(NamedTuple):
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

    def weight(self, now: float) -> float:
        """Of the side that it takes. It falls evenly to nothing."""
        return max(self.good, self.bad) * (1.0 if self.lasting else freshness(self.at, now))


def word_of(history: History, remark: Remark = Remark()) -> Word:  # noqa: B008  (immutable)
    """Each rating weighs less than the next, so one slip does not overturn a long record."""
    if history.ratings == 1 and not (history.withdrawn_good or remark.lasting):  # most are
        return Word(int(history.last), float(history.good), float(history.bad), remark.cause)
    good = 0.0
    bad = 0.0
    share = 1.0
    for frame in reversed(standing(history).frames):
        rest = share * OLDER**frame.ratings
        weight = (share - rest) / (1 - OLDER) * freshness(frame.end, history.last)
        good += weight * frame.good / frame.ratings
        bad += weight * (frame.ratings - frame.good) / frame.ratings
        share = rest
    word = Word(int(history.last), round(good, DIGITS), round(bad, DIGITS))
    if remark.lasting and history.bad > history.withdrawn_bad:
        word = word._replace(good=0.0, bad=1.0, lasting=True)
    return word._replace(cause=remark.cause, withdrawn=history.withdrawn_bad > 0)


def freshness(at: float, now: float) -> float:
    return min(max(1 - (now - at) / HORIZON, 0.0), 1.0)


Section = Mapping[Topic, Word]

_NO_WORDS: Section = {}


class Bulletin(NamedTuple):
    """What a rater publishes for those who follow it."""

    accusations: Section = _NO_WORDS
    withdrawn: Section = _NO_WORDS  # accusations no more
    praise: Section = _NO_WORDS  # of hosts
    vouches: tuple[str, ...] = ()
    revoked: bool = False


class Words:
    """One rater's own words, kept up to date."""

    def __init__(self) -> None:
        self.accusations: dict[Topic, Word] = {}
        self.withdrawn: dict[Topic, Word] = {}
        self.praise: dict[Topic, Word] = {}  # the latest that are published
        self.served: dict[Topic, Word] = {}  # the hosts that it defends, in private too
        self._newest: dict[int, tuple[Section, Section]] = {}

    def put(self, topic: Topic, word: Word, published: bool = True) -> None:
        if word.accuses or word.withdrawn or topic in self.accusations:
            self._newest = {}
        for section in (self.accusations, self.withdrawn, self.praise, self.served):
            section.pop(topic, None)
        if word.accuses:
            self.accusations[topic] = word
        elif word.withdrawn:
            self.withdrawn[topic] = word
        if word.defends and names_a_host(topic[1]):
            _append(self.served, topic, word, MAX_SERVED)
            if published:
                _append(self.praise, topic, word, FRONT_PRAISE)

    def bulletin(self, whole: bool) -> Bulletin:
        """Its front, which anyone may read, or the whole, which is for the rater's own friends."""
        most = MAX_ACCUSATIONS if whole else FRONT_ACCUSATIONS
        if most not in self._newest:
            accusations = newest(self.accusations, most)
            room = max(most - len(accusations), FRONT_ACCUSATIONS)
            self._newest[most] = accusations, newest(self.withdrawn, room)
        return Bulletin(*self._newest[most], self.praise)

    def copy(self) -> "Words":
        """For another thread to read while this one changes."""
        words = Words()
        words.accusations = self.accusations.copy()
        words.withdrawn = self.withdrawn.copy()
        words.praise = self.praise.copy()
        words.served = self.served.copy()
        return words


def newest(section: Section, most: int) -> Section:
    if len(section) <= most:
        return section
    return dict(nlargest(most, section.items(), key=recency))


def recency(item: tuple[Topic, Word]) -> tuple[bool, int, Topic]:
    """A lasting word is as good as new."""
    topic, word = item
    return word.lasting, word.at, topic


def _append(section: dict[Topic, Word], topic: Topic, word: Word, most: int) -> None:
    section[topic] = word
    if len(section) > most:
        del section[next(iter(section))]
