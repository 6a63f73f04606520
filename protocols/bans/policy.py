"""Keeps one viewer's block policy. It is told of each change, so a ruling is only a few lookups.

Invariants:
- It holds opinions of the viewer and of the raters in `friends`, and of nobody else.
- `review` brings places, shares and credibility up to date. Call it before a ruling: it costs
  nothing unless something has changed, or another hour has begun.
- The watchers are told of every area in which a finding may have changed, other than by time.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import NamedTuple

from protocols.bans.bounds import check_framing, share_out
from protocols.bans.circle import NOBODY, Circle
from protocols.bans.credibility import Credibility
from protocols.bans.floods import counted_at, hold_excess, hold_rest_of_flood, is_crowded
from protocols.bans.friends import Friend, Intake
from protocols.bans.index import HonestPeriod, OpinionIndex, alike, area_of, contexts_of
from protocols.bans.judge import Judge
from protocols.bans.places import MAX_FRIENDS, Choice, place_friends
from protocols.bans.subjects import ParsedSubject, parse_published, parse_subject
from protocols.errors import InvalidInput
from protocols.limits import DAY, HOUR, MAX_SERVED
from protocols.records.opinions import Opinion
from protocols.records.ratings import Topic

Changes = Mapping[Topic, Opinion | None]  # None takes an opinion away

LATE = 600.0  # seconds in which more of a new branch's past may come, as to a new server


class Update(NamedTuple):
    """An Update is what has changed in a friend's bulletin."""

    opinions: Changes
    vouches: Sequence[str] = ()  # all of them
    revoked: bool = False
    is_whole: bool = True  # false if some of the bulletin could not be read
    is_late: bool = False  # it was signed before we first heard the friend, and has only now come


class FriendState(NamedTuple):
    """A FriendState is what a node must store about a friend, since no bulletin has it."""

    intake: Intake
    held: list[Topic]
    backdated: list[Topic]

    @classmethod
    def of(cls, friend: Friend) -> "FriendState":
        return cls(friend.intake, list(friend.held), list(friend.backdated))


class Policy:
    def __init__(self, viewer: str, shares_private: bool = False) -> None:
        self.index = OpinionIndex(viewer)
        self.judge = Judge(self.index, shares_private)
        self.credibility = Credibility(self.index)
        self.friends: dict[str, Friend] = {}  # each after its `via`; replaced, never altered
        self.ties: dict[str, float] = {}  # for trust models: the weights beyond the first rank
        self.watchers: list[Callable[[int], None]] = []
        self.fallen: dict[str, int] = {}  # how many bans each had when an expulsion took it
        self._choice = Choice()
        self._introduced: set[str] = set()  # by a head when we first heard it, and not yet heard
        self._reviewed: float | None = None  # the hour; None if something has changed since

    def choose(self, pins: Set[str], vouches: Set[str], circle: Circle = NOBODY) -> None:
        """Sets the viewer's private pins, its vouches, and the members that it hears."""
        if (pins, vouches, circle) != self._choice:
            self._choice = Choice(frozenset(pins), frozenset(vouches), circle)
            self._reviewed = None

    def put_own(self, changes: Changes) -> None:
        """Takes the changes in the viewer's own opinions."""
        self._put(self.index.me, changes)

    def hear(self, friend: Friend, update: Update, since: float, now: float) -> None:
        """Takes what a friend has changed `since` the time when we last heard it."""
        if self._is_backlog(friend, now) or (update.is_late and friend.branch is friend):
            self._introduced.update(update.vouches)
            if friend.branch is friend and not self.has_heard(friend):
                self._introduced.update(one.rater for one in friend.tree() if one.is_member)
        elif not (update.revoked or friend.revoked or friend.unpinned):
            new = self._new_since_fall(friend, update.opinions)
            self.credibility.note_dates(friend, new, since)
            hold_excess(friend, new, since, now)
        if update.is_whole and not self.has_heard(friend):
            friend.heard_at = now
            self._introduced.discard(friend.rater)
            self.fallen.pop(friend.rater, None)
        self._take(friend, update)

    def has_heard(self, friend: Friend) -> bool:
        return friend.heard_at is not None

    def restore(self, friend: Friend, update: Update, state: FriendState | None) -> None:
        """Takes a friend's bulletin as an earlier run had heard it."""
        if state:
            friend.heard_at, friend.intake = 0.0, state.intake
            friend.held = update.opinions.keys() & state.held
            friend.backdated = update.opinions.keys() & state.backdated
        self._take(friend, update)

    def accept(self, rater: str) -> dict[Friend, int]:
        """Lets in the held bans of a rater and of those behind it. Returns how many of each."""
        friend = self.friends.get(rater)
        if friend is None:
            raise InvalidInput(f"{rater} is not among the raters that you hear")
        accepted = {one: len(one.held) for one in friend.tree() if one.held}
        for one in accepted:
            self._touch(one.held)
            one.held, one.shares = set(), None
            for counter in counted_at(one):
                counter.intake = {}
        self._reviewed = None
        return accepted

    def note_honest(self, parsed: ParsedSubject, now: float) -> dict[str, HonestPeriod | None]:
        """Notes that a host dealt honestly with the viewer. Returns the changes, to be saved."""
        honest = self.index.honest
        old = honest.get(parsed.host)
        if old and 0 <= now - old.last < DAY:
            return {}
        period = HonestPeriod(min(old.first, now) if old and now < old.ends else now, now)
        changes: dict[str, HonestPeriod | None] = {}
        for host, other in honest.items():  # the oldest come first
            if now < other.ends and len(honest) - len(changes) < MAX_SERVED:
                break
            changes[host] = None
        changes[parsed.host] = period
        self.put_honest(changes)
        return changes

    def put_honest(self, changes: Mapping[str, HonestPeriod | None]) -> None:
        for host, period in changes.items():
            parsed = parse_subject(host)
            if (area := area_of(parsed)) is not None:
                self.index.put_honest(host, period, area)
                self._changed(contexts_of(None), parsed)

    def note_praisers(
        self, topic: Topic, raters: Iterable[str], now: float
    ) -> dict[Topic, list[str] | None]:
        """Notes who had praised a host that the viewer accuses. Returns the changes, to be saved.

        A bulletin has only the latest praise, so this is what keeps a rater from burying it.
        """
        known = self.credibility.praisers
        praisers = {*raters, *known.get(topic, ())}
        for said in [(context, topic[1]) for context in alike(topic[0])]:
            praisers.update(
                one.rater for one, opinion in self.index.opinions_on(said) if opinion.defends
            )
        praisers.discard(self.index.me.rater)
        if praisers == set(known.get(topic, ())):
            return {}
        lapsed = [other for other in known if not self.credibility.still_accuses(other, now)]
        for other in lapsed:
            del known[other]
        known[topic] = sorted(praisers)
        self._reviewed = None
        return {**dict.fromkeys(lapsed), topic: known[topic]}

    def review(self, now: float) -> bool:
        """Brings all up to date, and returns whether it had to. It may find unheard friends."""
        hour = now // HOUR * HOUR
        if hour == self._reviewed:
            return False
        self._reviewed = hour
        self._place_friends(hour)
        self.credibility.assess(self.friends, hour)
        for friend in self.friends.values():
            friend.floods = any(hour < friend.opinions[topic].ends for topic in friend.held)
            if friend.floods and friend.discredited and not friend.whole_flood_is_held:
                self._touch(hold_rest_of_flood(friend))
            check_framing(friend, hour)
        for friend in self.friends.values():
            if friend.branch is friend:
                self._touch(share_out(friend))
            before, friend.standing = friend.standing, _standing_of(friend)
            if before not in (None, friend.standing):
                self._touch(friend.opinions)
        if (ties := _ties_of(self.friends)) != self.ties:
            self.ties = ties
        return True

    def _is_backlog(self, friend: Friend, now: float) -> bool:
        """Says whether we hear a branch for the first time, when all its bans count as no flood.

        That goes for those behind its head only if it had them by then, or it could make new ones.
        """
        if self.has_heard(friend):
            return False
        if friend.branch is friend or friend.rater in self._introduced:
            return True
        first = friend.branch.heard_at
        if first is None or not friend.is_member:
            return friend.is_member
        return now - first < LATE and self._choice.circle.had_joined(friend.rater, first)

    def _new_since_fall(self, friend: Friend, changes: Changes) -> Changes:
        """Leaves out, of one that is back, its oldest bans: as many as it had when it fell."""
        if friend.rater not in self.fallen:
            return changes
        bans = [(one.at, topic) for topic, one in changes.items() if one and one.accuses]
        old = {topic for _, topic in sorted(bans)[: self.fallen[friend.rater]]}
        self.fallen[friend.rater] -= len(old)
        return {topic: opinion for topic, opinion in changes.items() if topic not in old}

    def _take(self, friend: Friend, update: Update) -> None:
        friend.revoked |= update.revoked
        friend.vouches = () if friend.revoked else sorted(update.vouches)
        self._put(friend, dict.fromkeys(friend.opinions) if friend.revoked else update.opinions)
        friend.shares, friend.whole_flood_is_held = None, False
        friend.source.leeway -= 2 * len(update.opinions)  # each may pair two ranges
        self._reviewed = None

    def _put(self, friend: Friend, changes: Changes) -> None:
        for topic, opinion in changes.items():
            parsed = parse_published(topic[1])
            self.index.put(friend, topic, opinion, area_of(parsed))
            if not (opinion and opinion.accuses):
                friend.held.discard(topic)
            if not opinion:
                friend.backdated.discard(topic)
            self._changed(alike(topic[0]) if friend is self.index.me else topic[:1], parsed)

    def _changed(self, contexts: Iterable[str], parsed: ParsedSubject) -> None:
        if self.credibility.notice(contexts, parsed):
            self._reviewed = None
        self._tell(area_of(parsed))

    def _touch(self, topics: Iterable[Topic]) -> None:
        """Tells the watchers that the opinions on these topics may now count otherwise."""
        for topic in topics:
            self._tell(area_of(parse_published(topic[1])))

    def _tell(self, area: int | None) -> None:
        if area is not None:
            self.judge.forget(area)
            for watcher in self.watchers:
                watcher(area)

    def _place_friends(self, now: float) -> None:
        old = self.friends
        crowded = {one.branch for one in old.values() if one.cut or one.unheard}
        crowded.update(one for one in old.values() if one.intake and is_crowded(one.intake, now))
        new = place_friends(self.index.me.rater, self._choice, crowded, old)
        gone = [friend for rater, friend in old.items() if rater not in new]
        if any(friend.rater in self._choice.circle.shut_out for friend in gone):
            fallen = {one.rater: one.accusations - len(one.held) for one in gone if one.accusations}
            self.fallen = dict([*self.fallen.items(), *fallen.items()][-MAX_FRIENDS:])
        for friend in gone:
            self._put(friend, dict.fromkeys(friend.opinions))
        if list(new) != list(old):
            self.friends = new
        self._introduced = {r for r in self._introduced & new.keys() if not self.has_heard(new[r])}


def _standing_of(friend: Friend) -> object:
    """Returns all that the effect of its opinions depends on, besides which are held or cut."""
    place = friend.through, friend.source, friend.steps, friend.is_member
    doubts = friend.praises_abusers, friend.floods, friend.source.frames_ranges
    return place, bool(friend.silenced), doubts


def _ties_of(friends: Mapping[str, Friend]) -> dict[str, float]:
    """Gives each branch's head a weight of 1, and all those behind it another 1 between them."""
    ties: dict[str, float] = {}
    for head in friends.values():
        if head.branch is head:
            _, *behind = head.tree()
            weights = {head: 1.0} | {one: 1 / len(behind) for one in behind}
            ties |= {f.rater: w for f, w in weights.items() if f.steps > 1 and not f.silenced}
    return ties
