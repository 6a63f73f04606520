"""All that a Ledger holds, and each viewer's block policy."""

from collections import defaultdict
from dataclasses import dataclass, field

from protocols.bans.index import alike
from protocols.bans.policy import Changes, Policy, Update
from protocols.hosts import names_a_host
from protocols.records.history import EMPTY, History
from protocols.records.presence import Presence
from protocols.records.ratings import Rating, Topic
from protocols.records.retraction import retraction_of
from protocols.records.words import Remark, Words, word_of
from trustnode.ledger.books import Book


@dataclass(eq=False)
class Viewer:
    """As a node that runs only while it is asked: it hears its friends at each question."""

    policy: Policy
    asked_at: float = 0.0
    news: dict[str, set[Topic]] = field(default_factory=dict)  # by rater, since then


@dataclass
class Rater:
    """What one rater keeps across contexts."""

    pinned: frozenset[str] = frozenset()  # the vouched for too
    pins: set[str] = field(default_factory=set)
    vouches: dict[str, None] = field(default_factory=dict)  # oldest first
    revoked: bool = False
    presence: Presence = field(default_factory=Presence)
    remarks: dict[Topic, Remark] = field(default_factory=dict)
    words: Words = field(default_factory=Words)
    viewer: Viewer | None = None  # once it needs one
    followers: list[Viewer] = field(default_factory=list)  # those that have heard it


class State:
    def __init__(self) -> None:
        self.books = defaultdict[str, Book](Book)
        self.raters = defaultdict[str, Rater](Rater)

    def add(self, name: str, rating: Rating, dated: bool, private: bool) -> None:
        me = self.raters[name]
        if me.revoked:
            return
        self._note(name, rating, self.books[rating.context].add(name, rating, dated, private))
        if me.pinned and not rating.good and names_a_host(rating.subject):
            self._note_praisers(name, rating)

    def retract(self, name: str, topic: Topic) -> bool:
        rating = retraction_of(topic, self._own(name, topic))
        if rating:
            book = self.books[rating.context]
            self._note(name, rating, book.add(name, rating, dated=False, private=True))
        return rating is not None

    def revoke(self, name: str) -> None:
        self.raters[name].revoked = True
        self._publish(name, [])
        for context, book in self.books.items():
            for subject in list(book.peers[name].histories if name in book.peers else ()):
                self.retract(name, (context, subject))

    def befriend(self, name: str, rater: str, pin: bool | None, vouch: bool | None) -> None:
        """None leaves a pin or a vouch as it is."""
        me = self.raters[name]
        if pin is not None:
            (me.pins.add if pin else me.pins.discard)(rater)
        if vouch is not None:
            me.vouches.pop(rater, None)
        if vouch:
            me.vouches[rater] = None
        me.pinned = frozenset(me.pins).union(me.vouches)
        if me.viewer:
            me.viewer.policy.choose(me.pins, me.vouches.keys())
        self._publish(name, [])

    def viewer(self, name: str) -> Viewer:
        me = self.raters[name]
        if me.viewer is None:
            me.viewer = Viewer(Policy(name))
            me.viewer.policy.choose(me.pins, me.vouches.keys())
            me.viewer.policy.say(me.words.all())
        return me.viewer

    def policy(self, name: str, now: float) -> Policy:
        """The viewer's, ready for a ruling."""
        viewer = self.viewer(name)
        policy = viewer.policy
        since = min(viewer.asked_at, now)
        viewer.asked_at = now
        while policy.review(now) or viewer.news:
            self._hear(viewer, since, now)
        return policy

    def ties(self, name: str, now: float) -> dict[str, float]:
        """The raters that its friends vouch for, with their weights."""
        friends = (self.raters.get(friend) for friend in self.raters[name].pinned)
        return self.policy(name, now).ties if any(one and one.vouches for one in friends) else {}

    def _hear(self, viewer: Viewer, since: float, now: float) -> None:
        """Nearest first, as a flood is counted."""
        policy = viewer.policy
        for name, friend in policy.friends.items():
            rater = self.raters[name]
            if not policy.has_heard(friend):
                rater.followers += [viewer] * (viewer not in rater.followers)
                words: Changes = rater.words.all(private=False)
            elif name in viewer.news:
                words = {topic: rater.words.get(topic, False) for topic in viewer.news[name]}
            else:
                continue
            policy.hear(friend, Update(words, tuple(rater.vouches), rater.revoked), since, now)
        viewer.news = {}

    def _publish(self, name: str, topics: list[Topic]) -> None:
        for viewer in self.raters[name].followers:
            viewer.news.setdefault(name, set()).update(topics)

    def _note_praisers(self, name: str, rating: Rating) -> None:
        books = [self.books[context] for context in alike(rating.context) if context in self.books]
        shelves = [book.about[rating.subject] for book in books if rating.subject in book.about]
        said = [pair for shelf in shelves for pair in shelf.said.items()]
        if praisers := [rater for rater, history in said if word_of(history).defends]:
            topic = rating.context, rating.subject
            self.viewer(name).policy.note_praisers(topic, praisers, rating.at)

    def _own(self, name: str, topic: Topic) -> History:
        context, subject = topic
        peer = self.books[context].peers.get(name) if context in self.books else None
        return peer.histories.get(subject, EMPTY) if peer else EMPTY

    def _note(self, name: str, rating: Rating, history: History) -> None:
        me = self.raters[name]
        topic = rating.context, rating.subject
        remark = me.remarks.pop(topic, Remark()).after(rating)
        if any(remark):
            me.remarks[topic] = remark
        private = rating.subject in self.books[rating.context].peers[name].private
        changed = me.words.put(topic, word_of(history, remark), not private)
        if me.viewer:
            me.viewer.policy.say({one: me.words.get(one) for one in changed})
        if not private:
            self._publish(name, changed)
