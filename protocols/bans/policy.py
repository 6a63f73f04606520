"""One viewer's block policy. It is told of each change, so that a ruling is only a few lookups.

Invariants:
- It holds words of the viewer and of the raters in `friends`, and of nobody else.
- `review` brings places, shares and conduct up to date. Call it before a ruling: it costs nothing
  unless something has changed, or another hour has begun.
- The watchers are told of every area in which a finding may have changed, other than by time.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import NamedTuple

from protocols.bans.bounds import Bounds
from protocols.bans.conduct import Conduct
from protocols.bans.floods import Intake, hold_excess, is_crowded, rest_of_flood
from protocols.bans.index import Dealt, Index, alike, area_of, contexts_of
from protocols.bans.judging import Judge
from protocols.bans.suspects import Suspect, suspect_in, suspect_of
from protocols.bans.web import Friend, grow_web
from protocols.errors import InvalidInput
from protocols.limits import DAY, HOUR, MAX_SERVED
from protocols.records.ratings import Topic
from protocols.records.words import Word

Changes = Mapping[Topic, Word | None]  # None takes a word away


class Update(NamedTuple):
    """What has changed in a friend's bulletin."""

    words: Changes
    vouches: Sequence[str] = ()  # all of them
    revoked: bool = False
    is_whole: bool = True  # false if some of the bulletin could not be read
    is_late: bool = False  # it was signed before we first heard the friend, and has only now come


class Memory(NamedTuple):
    """What a node must keep of a friend that it has heard, since no bulletin has it."""

    intake: Intake
    held: list[Topic]
    backdated: list[Topic]


class Policy:
    def __init__(self, viewer: str, shares_private: bool = False) -> None:
        self.index = Index(viewer)
        self.judge = Judge(self.index, shares_private)
        self.conduct = Conduct(self.index)
        self.friends: dict[str, Friend] = {}  # nearest first; replaced, never altered
        self.ties: dict[str, float] = {}  # for trust models: the weights of the vouched for
        self.watchers: list[Callable[[int], None]] = []
        self._pins: Set[str] = frozenset()
        self._vouches: Set[str] = frozenset()
        self._intakes: dict[Friend, Intake] = {}  # of each friend that has been heard in whole
        self._introduced: set[str] = set()  # by a member when we first heard it, and not yet heard
        self._reviewed: float | None = None  # the hour; None if something has changed since
        self._standing: dict[Friend, object] = {}  # all that its words' effect depends on
        self._bounds = Bounds()

    def choose(self, pins: Set[str], vouches: Set[str]) -> None:
        """Sets the raters that the viewer has pinned in private, and those that it vouches for."""
        if (pins, vouches) != (self._pins, self._vouches):
            self._pins, self._vouches = frozenset(pins), frozenset(vouches)
            self._reviewed = None

    def say(self, changes: Changes) -> None:
        """The viewer's own words have changed."""
        self._put(self.index.me, changes)

    def hear(self, friend: Friend, update: Update, since: float, now: float) -> None:
        """Takes what a friend has changed, which it did not say when we last heard it, `since`."""
        if self._is_backlog(friend) or (update.is_late and friend.member is friend):
            self._introduced.update(update.vouches)
        elif not (update.revoked or friend.revoked):
            self.conduct.note_dates(friend, update.words, since)
            hold_excess(
                friend, update.words, self._intakes.setdefault(friend.member, {}), since, now
            )
        if update.is_whole:
            self._intakes.setdefault(friend, {})
            self._introduced.discard(friend.rater)
        self._take(friend, update)

    def has_heard(self, friend: Friend) -> bool:
        return friend in self._intakes

    def memory_of(self, friend: Friend) -> Memory | None:
        intake = self._intakes.get(friend)
        return None if intake is None else Memory(intake, list(friend.held), list(friend.backdated))

    def recall(self, friend: Friend, update: Update, memory: Memory | None) -> None:
        """Takes a friend's bulletin as an earlier run had heard it."""
        if memory:
            self._intakes[friend] = memory.intake
            friend.held = update.words.keys() & memory.held
            friend.backdated = update.words.keys() & memory.backdated
        self._take(friend, update)

    def accept(self, rater: str) -> dict[Friend, int]:
        """Lets in the held bans of a rater and of those behind it. Returns how many of each."""
        friend = self.friends.get(rater)
        if friend is None:
            raise InvalidInput(f"{rater} is not among the raters that you hear")
        behind = [one for one in friend.tree() if one.member is friend.member]
        accepted = {one: len(one.held) for one in behind if one.held}
        for one in accepted:
            self._touch(one.held)
            one.held = set()
            self._bounds.on_change(one)
            self._intakes[one.member] = {}
        self._reviewed = None
        return accepted

    def note_honest(self, suspect: Suspect, now: float) -> dict[str, Dealt | None]:
        """A host has dealt honestly with the viewer. Returns what has changed, to be saved."""
        honest = self.index.honest
        old = honest.get(suspect.host)
        if old and 0 <= now - old.last < DAY:
            return {}
        dealt = Dealt(min(old.first, now) if old and now < old.ends else now, now)
        changes: dict[str, Dealt | None] = {}
        for host, other in honest.items():  # the oldest come first
            if now < other.ends and len(honest) - len(changes) < MAX_SERVED:
                break
            changes[host] = None
        changes[suspect.host] = dealt
        self.put_honest(changes)
        return changes

    def put_honest(self, changes: Mapping[str, Dealt | None]) -> None:
        for host, dealt in changes.items():
            suspect = suspect_of(host)
            if (area := area_of(suspect)) is not None:
                self.index.put_honest(host, dealt, area)
                self._changed(contexts_of(None), suspect)

    def note_praisers(
        self, topic: Topic, raters: Iterable[str], now: float
    ) -> dict[Topic, list[str] | None]:
        """The viewer has just accused a host that these had praised. Returns what is to be saved.

        A bulletin has only the latest praise, so this is what keeps a rater from burying it.
        """
        known = self.conduct.praisers
        praisers = {*raters, *known.get(topic, ())}
        for said in [(context, topic[1]) for context in alike(topic[0])]:
            praisers.update(one.rater for one, word in self.index.said_of(said) if word.defends)
        praisers.discard(self.index.me.rater)
        if praisers == set(known.get(topic, ())):
            return {}
        lapsed = [other for other in known if not self.conduct.stands(other, now)]
        for other in lapsed:
            del known[other]
        known[topic] = sorted(praisers)
        self._reviewed = None
        return {**dict.fromkeys(lapsed), topic: known[topic]}

    def review(self, now: float) -> bool:
        """True if it had anything to do. Afterwards there may be friends that are yet unheard."""
        hour = now // HOUR * HOUR
        if hour == self._reviewed:
            return False
        self._reviewed = hour
        self._regrow(hour)
        self.conduct.judge(self.friends, hour)
        for friend in self.friends.values():
            friend.floods = any(hour < friend.words[topic].ends for topic in friend.held)
            if friend.floods and friend.errs and (rest := rest_of_flood(friend)):
                friend.held |= rest
                self._touch(rest)
                self._bounds.on_change(friend)
            self._bounds.check_framing(friend, hour)
        for friend in self.friends.values():
            if friend.member is friend:
                self._touch(self._bounds.share_out(friend))
            way = friend.ancestor(1), friend.ancestor(2), friend.steps
            standing = way, bool(friend.silenced), friend.shields, friend.floods, way[1].frames
            if self._standing.setdefault(friend, standing) != standing:
                self._standing[friend] = standing
                self._touch(friend.words)
        if (ties := _ties_of(self.friends)) != self.ties:
            self.ties = ties
        return True

    def _is_backlog(self, friend: Friend) -> bool:
        """What a member had published when we first heard it is no flood.

        Those behind it share that only if it brought them in by then: else it could make new ones.
        """
        is_first = not self.has_heard(friend)
        return is_first and (friend.member is friend or friend.rater in self._introduced)

    def _take(self, friend: Friend, update: Update) -> None:
        friend.revoked |= update.revoked
        friend.vouches = () if friend.revoked else sorted(update.vouches)
        self._put(friend, dict.fromkeys(friend.words) if friend.revoked else update.words)
        self._bounds.on_change(friend, len(update.words))
        self._reviewed = None

    def _put(self, friend: Friend, changes: Changes) -> None:
        for topic, word in changes.items():
            suspect = suspect_in(topic[1])
            self.index.put(friend, topic, word, area_of(suspect))
            if not (word and word.accuses):
                friend.held.discard(topic)
            if not word:
                friend.backdated.discard(topic)
            self._changed(alike(topic[0]) if friend is self.index.me else topic[:1], suspect)

    def _changed(self, contexts: Iterable[str], suspect: Suspect) -> None:
        if self.conduct.notice(contexts, suspect):
            self._reviewed = None
        self._tell(area_of(suspect))

    def _touch(self, topics: Iterable[Topic]) -> None:
        for topic in topics:
            self._tell(area_of(suspect_in(topic[1])))

    def _tell(self, area: int | None) -> None:
        if area is not None:
            self.judge.forget(area)
            for watcher in self.watchers:
                watcher(area)

    def _regrow(self, now: float) -> None:
        old = self.friends
        viewer = self.index.me.rater
        crowded = {one.member for one in old.values() if one.cut or one.unheard}
        crowded.update(one for one, intake in self._intakes.items() if is_crowded(intake, now))
        web = grow_web(
            viewer, self._pins, self._vouches, crowded, lambda r: old.get(r) or Friend(r)
        )
        for rater in old.keys() - web.keys():
            self._put(old[rater], dict.fromkeys(old[rater].words))
            self._intakes.pop(old[rater], None)
            self._standing.pop(old[rater], None)
            self._bounds.forget(old[rater])
        if list(web) != list(old):
            self.friends = web
        self._introduced = {r for r in self._introduced & web.keys() if not self.has_heard(web[r])}


def _ties_of(friends: Mapping[str, Friend]) -> dict[str, float]:
    """A member has a whole voice, and all those behind it share another."""
    ties: dict[str, float] = {}
    for member in friends.values():
        if member.member is member:
            behind = [one for one in member.tree() if one.member is member and one is not member]
            weights = {member: 1.0} | {one: 1 / len(behind) for one in behind}
            ties |= {f.rater: w for f, w in weights.items() if f.steps > 1 and not f.silenced}
    return ties
