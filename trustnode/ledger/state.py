"""Holds a Ledger's raters and ratings, and keeps each viewer's block policy up to date."""

from collections import defaultdict
from dataclasses import dataclass, field

from protocols.bans.index import alike
from protocols.bans.policy import Changes, Policy, Update
from protocols.hosts import names_a_host
from protocols.records.history import EMPTY, History
from protocols.records.opinions import Opinions, Remark, opinion_of
from protocols.records.presence import Presence
from protocols.records.ratings import Rating, Topic
from protocols.records.retraction import retraction_of
from trustnode.ledger.ratings import ContextRatings


@dataclass(eq=False)
class ViewerState:
    """A viewer is like a node that runs only while it is asked: it hears its friends then."""

    policy: Policy
    asked_at: float = 0.0
    news: dict[str, set[Topic]] = field(default_factory=dict)  # by rater, since then


@dataclass
class RaterState:
    """A RaterState holds what one rater keeps across contexts."""

    pinned: frozenset[str] = frozenset()  # the vouched for too
    pins: set[str] = field(default_factory=set)
    vouches: dict[str, None] = field(default_factory=dict)  # oldest first
    revoked: bool = False
    presence: Presence = field(default_factory=Presence)
    remarks: dict[Topic, Remark] = field(default_factory=dict)
    opinions: Opinions = field(default_factory=Opinions)
    viewer: ViewerState | None = None  # once it needs one
    followers: list[ViewerState] = field(default_factory=list)  # those that have heard it


class LedgerState:
    def __init__(self) -> None:
        self.contexts = defaultdict[str, ContextRatings](ContextRatings)
        self.raters = defaultdict[str, RaterState](RaterState)

    def add(self, name: str, rating: Rating, dated: bool, private: bool) -> None:
        me = self.raters[name]
        if me.revoked:
            return
        self._note(name, rating, self.contexts[rating.context].add(name, rating, dated, private))
        if me.pinned and not rating.good and names_a_host(rating.subject):
            self._note_praisers(name, rating)

    def retract(self, name: str, topic: Topic) -> bool:
        rating = retraction_of(topic, self._own(name, topic))
        if rating:
            ratings = self.contexts[rating.context]
            self._note(name, rating, ratings.add(name, rating, dated=False, private=True))
        return rating is not None

    def revoke(self, name: str) -> None:
        self.raters[name].revoked = True
        self._publish(name, [])
        for context, ratings in self.contexts.items():
            for subject in list(ratings.peers[name].histories if name in ratings.peers else ()):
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

    def viewer(self, name: str) -> ViewerState:
        me = self.raters[name]
        if me.viewer is None:
            me.viewer = ViewerState(Policy(name))
            me.viewer.policy.choose(me.pins, me.vouches.keys())
            me.viewer.policy.put_own(me.opinions.all())
        return me.viewer

    def policy(self, name: str, now: float) -> Policy:
        """Returns the viewer's policy, ready for a ruling."""
        viewer = self.viewer(name)
        policy = viewer.policy
        since = min(viewer.asked_at, now)
        viewer.asked_at = now
        while policy.review(now) or viewer.news:
            self._hear(viewer, since, now)
        return policy

    def ties(self, name: str, now: float) -> dict[str, float]:
        """Returns the raters that its friends vouch for, with their weights."""
        friends = (self.raters.get(friend) for friend in self.raters[name].pinned)
        return self.policy(name, now).ties if any(one and one.vouches for one in friends) else {}

    def _hear(self, viewer: ViewerState, since: float, now: float) -> None:
        """Hears the nearest friends first, which is how a flood is counted."""
        policy = viewer.policy
        for name, friend in policy.friends.items():
            rater = self.raters[name]
            if not policy.has_heard(friend):
                rater.followers += [viewer] * (viewer not in rater.followers)
                opinions: Changes = rater.opinions.all(private=False)
            elif name in viewer.news:
                opinions = {topic: rater.opinions.get(topic, False) for topic in viewer.news[name]}
            else:
                continue
            policy.hear(friend, Update(opinions, tuple(rater.vouches), rater.revoked), since, now)
        viewer.news = {}

    def _publish(self, name: str, topics: list[Topic]) -> None:
        for viewer in self.raters[name].followers:
            viewer.news.setdefault(name, set()).update(topics)

    def _note_praisers(self, name: str, rating: Rating) -> None:
        abouts = [self.contexts[one].about for one in alike(rating.context) if one in self.contexts]
        history_sets = [about[rating.subject] for about in abouts if rating.subject in about]
        said = [pair for history_set in history_sets for pair in history_set.said.items()]
        if praisers := [rater for rater, history in said if opinion_of(history).defends]:
            topic = rating.context, rating.subject
            self.viewer(name).policy.note_praisers(topic, praisers, rating.at)

    def _own(self, name: str, topic: Topic) -> History:
        context, subject = topic
        peer = self.contexts[context].peers.get(name) if context in self.contexts else None
        return peer.histories.get(subject, EMPTY) if peer else EMPTY

    def _note(self, name: str, rating: Rating, history: History) -> None:
        me = self.raters[name]
        topic = rating.context, rating.subject
        remark = me.remarks.pop(topic, Remark()).after(rating)
        if any(remark):
            me.remarks[topic] = remark
        private = rating.subject in self.contexts[rating.context].peers[name].private
        changed = me.opinions.put(topic, opinion_of(history, remark), not private)
        if me.viewer:
            me.viewer.policy.put_own({one: me.opinions.get(one) for one in changed})
        if not private:
            self._publish(name, changed)
