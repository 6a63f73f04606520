"""A rater's *word* on a subject, which is what rulings need of a history, and all its words."""

from collections.abc import Callable, Mapping
from heapq import nlargest
from typing import Any, NamedTuple

from protocols.hosts import host_name, names_a_host
from protocols.limits import FRONT_ACCUSATIONS, FRONT_PRAISE, HORIZON, MAX_ACCUSATIONS, MAX_SERVED
from protocols.records.history import History
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, RETRACTION, Rating, Topic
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


def has_word(subject: str, history: History) -> bool:
    """Whether `Words` can have a place for it. Rulings need no praise of a name."""
    return history.bad > 0 or names_a_host(subject)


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


def judged_as(topic: Topic) -> Topic:
    """Topics that can block the same host are one when a rater is judged.

    Else a liar could accuse where the viewer never rates: in the other of the two contexts that
    rulings hear together, or at one address of a /64.
    """
    context, subject = topic
    host = host_name(subject) if subject.startswith("ip:") else subject
    return BITTORRENT if context == DEFAULT_CONTEXT else context, host


def judged_alike(topic: Topic) -> list[Topic]:
    """The host's own topics."""
    context, host = judged_as(topic)
    return (
        [(context, host), (DEFAULT_CONTEXT, host)] if context == BITTORRENT else [(context, host)]
    )


Section = Mapping[Topic, Word]

_NO_WORDS: Section = {}


class Bulletin(NamedTuple):
    """What a rater publishes for those who follow it."""

    accusations: Section = _NO_WORDS
    withdrawn: Section = _NO_WORDS  # accusations no more
    praise: Section = _NO_WORDS  # of hosts
    accused: Section = _NO_WORDS  # the first two, by `judged_as`
    praised: Section = _NO_WORDS  # and the third
    vouches: tuple[str, ...] = ()
    revoked: bool = False


def by_host(*sections: Section) -> Section:
    words = sorted((item for section in sections for item in section.items()), key=_durability)
    return {judged_as(topic): word for topic, word in words}


class Words:
    """One rater's own words, kept up to date."""

    def __init__(self) -> None:
        self.accusations: dict[Topic, Word] = {}
        self.withdrawn: dict[Topic, Word] = {}
        self.praise: dict[Topic, Word] = {}  # the latest that are published
        self.served: dict[Topic, Word] = {}  # the hosts that it defends, in private too
        self.served_by: dict[Topic, Word] = {}  # the same, by `judged_as`
        self._praised: dict[Topic, Word] = {}
        self._bulletins: dict[bool, Bulletin] = {}

    def put(self, topic: Topic, word: Word, published: bool = True) -> None:
        if word.accuses or word.withdrawn:
            self._bulletins = {}
        self.drop(topic)
        host = judged_as(topic)
        if word.accuses:
            self.accusations[topic] = word
        elif word.withdrawn:
            self.withdrawn[topic] = word
        if word.defends and names_a_host(topic[1]):
            _append(self.served, topic, word, MAX_SERVED)
            _append(self.served_by, host, word, MAX_SERVED)
            if published:
                _append(self.praise, topic, word, FRONT_PRAISE)
                _append(self._praised, host, word, FRONT_PRAISE)

    def drop(self, topic: Topic) -> None:
        if topic in self.accusations or topic in self.withdrawn:
            self._bulletins = {}
        for section in (self.accusations, self.withdrawn, self.praise, self.served):
            section.pop(topic, None)
        host = judged_as(topic)
        self.served_by.pop(host, None)
        self._praised.pop(host, None)

    def faded(self, now: float) -> list[Topic]:
        """The accusations that weigh nothing, both now and at the time of the latest one."""
        words = self.accusations | self.withdrawn
        lapsed = min(max([word.at for word in words.values()], default=now), now) - HORIZON
        return [topic for topic, word in words.items() if word.at < lapsed and not word.lasting]

    def bulletin(self, whole: bool) -> Bulletin:
        """Its front, which anyone may read, or the whole, which is for the rater's own friends."""
        if whole not in self._bulletins:
            accusations, withdrawn = self._accusations_in(whole)
            accused = by_host(withdrawn, accusations)
            bulletin = Bulletin(accusations, withdrawn, self.praise, accused, self._praised)
            self._bulletins[whole] = bulletin
        return self._bulletins[whole]

    def published(self, whole: bool) -> dict[Topic, Word]:
        """All the words of that bulletin."""
        accusations, withdrawn = self._accusations_in(whole)
        return {**self.praise, **withdrawn, **accusations}

    def copy(self) -> "Words":
        """For another thread to read while this one changes."""
        words = Words()
        for name, section in vars(self).items():
            setattr(words, name, section.copy())
        words._bulletins = {}
        return words

    def _accusations_in(self, whole: bool) -> tuple[Section, Section]:
        """The live ones, and the withdrawn."""
        most, order = (MAX_ACCUSATIONS, _durability) if whole else (FRONT_ACCUSATIONS, recency)
        accusations = _best(self.accusations, most, order)
        room = max(most - len(accusations), FRONT_ACCUSATIONS)
        return accusations, _best(self.withdrawn, room, order)


def recency(item: tuple[Topic, Word]) -> tuple[int, Topic]:
    topic, word = item
    return word.at, topic


def _durability(item: tuple[Topic, Word]) -> tuple[bool, int, Topic]:
    topic, word = item
    return word.lasting, word.at, topic


def _best(section: Section, most: int, key: Callable[[tuple[Topic, Word]], Any]) -> Section:
    return section if len(section) <= most else dict(nlargest(most, section.items(), key=key))


def _append(section: dict[Topic, Word], topic: Topic, word: Word, most: int) -> None:
    section[topic] = word
    if len(section) > most:
        del section[next(iter(section))]
