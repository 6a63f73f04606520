"""Reads friends' bulletins into the policy, and keeps them on disk for outages and restarts."""

from collections.abc import Sequence, Set
from contextlib import suppress
from functools import partial
from itertools import chain

from attrs import define
from cachetools import TTLCache

from overlay.host import Host
from overlay.pacing import in_turns
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.store.bulletin_cache import BulletinCache
from overlay.store.notes import Notes
from protocols.bans.floods import counted_at
from protocols.bans.friends import Friend
from protocols.bans.places import MAX_FRIENDS
from protocols.bans.policy import LATE, Changes, FriendState, Policy, Update
from protocols.batching import batches
from protocols.errors import StoreError
from protocols.records.keys import Key, make_key
from protocols.records.opinions import Section
from protocols.records.page import REVOCATION, Page, opinions_in, vouches_in
from protocols.records.ratings import Topic

_AT_ONCE = 500  # opinions between two turns of the loop
_FEW = 50  # changed opinions, up to which each is searched for in the other pages


@define(slots=False, kw_only=True)
class Bulletins:
    _policy: Policy
    _network: str
    _reader: Reader
    _cache: BulletinCache
    _notes: Notes
    _host: Host

    def __attrs_post_init__(self) -> None:
        self.revoked = frozenset[str]()
        self._first_heard = TTLCache[str, float](MAX_FRIENDS, LATE, self._host.time)
        self._revocations = self._notes.table("revoked", bool)
        self._states = self._notes.table("heard", FriendState)
        self._fallen = self._notes.table("fallen", int)
        self._saved_fallen: dict[str, int] = {}
        self._taken: dict[Friend, list[Page]] = {}  # the pages that the policy has in whole
        self._remembered: set[str] = set()  # the raters whose state is stored

    def load(self) -> None:
        """Gives the policy the stored bulletins. Call it on a thread, before the policy is used."""
        policy = self._policy
        self.revoked = frozenset(self._revocations.read())
        self._saved_fallen = self._fallen.read()
        policy.fallen = self._saved_fallen.copy()
        states = self._states.read()
        self._remembered = set(states)
        loaded: set[str] = set()
        while policy.review(self._host.time()):
            for rater in policy.friends.keys() - loaded:
                loaded.add(rater)
                pages = [page for key in self._keys(rater) for page in self._kept(key)]
                update = Update(opinions_in(pages), vouches_in(pages), rater in self.revoked)
                policy.restore(policy.friends[rater], update, states.get(rater))
                self._taken[policy.friends[rater]] = pages

    async def read(self, rater: str, since: float) -> bool:
        """Tells the policy what the rater has changed `since`. Returns whether it read it all."""
        keys = self._keys(rater)
        readings = await self._reader.read(keys)
        is_whole = all(reading.complete for reading in readings)
        kept = [self._kept(key) for key in keys]
        halves = list(map(_merged, kept, readings))
        friend = self._policy.friends.get(rater)
        is_unchanged = list(map(set, halves)) == list(map(set, kept))
        if friend is None or (is_unchanged and self._policy.has_heard(friend)):
            return is_whole
        if not self._policy.has_heard(friend):
            self._first_heard[rater] = self._host.time()
        if not await self._take(friend, list(chain(*halves)), is_whole, since):
            return False
        with suppress(StoreError):  # a full disk must not stop a ruling
            self.remember(friend)  # first, or a crash could let in the bans that are held
            for key, half in zip(keys, halves, strict=True):
                self._cache.keep(key.id, half)
        return is_whole

    def remember(self, friend: Friend) -> None:
        """Stores what no bulletin says of a friend, and of its branch: see `FriendState`."""
        if self._policy.has_heard(friend):
            heard = filter(self._policy.has_heard, [friend, *counted_at(friend)])
            states = {one.rater: FriendState.of(one) for one in heard}
            self._states.update(states)
            self._remembered.update(states)
            self._save_fallen()

    def keep_only(self, raters: Set[str]) -> None:
        self._taken = {one: pages for one, pages in self._taken.items() if one.rater in raters}
        with suppress(StoreError):
            self._save_fallen()
            self._cache.keep_only(raters)
            if gone := self._remembered - raters:
                self._states.update(dict.fromkeys(gone))
                self._remembered -= gone

    def _save_fallen(self) -> None:
        if (fallen := self._policy.fallen) != self._saved_fallen:
            self._fallen.update({**dict.fromkeys(self._saved_fallen), **fallen})
            self._saved_fallen = fallen.copy()

    async def _take(self, friend: Friend, pages: list[Page], is_whole: bool, since: float) -> bool:
        """Gives the policy the pages. Returns False if the rater is dropped meanwhile."""
        if friend.rater not in self.revoked and any(one.number == REVOCATION for one in pages):
            self.revoked |= {friend.rater}
            with suppress(StoreError):
                self._revocations.put(friend.rater, True)
        old = friend.opinions.copy(), self._taken.pop(friend, None)
        changes = await self._host.offload(partial(_changes, *old, pages))
        is_late = all(page.signed_at <= self._first_heard.get(friend.rater, 0.0) for page in pages)
        update = Update({}, vouches_in(pages), friend.rater in self.revoked, is_whole, is_late)
        parts = [update._replace(opinions=part, is_whole=False) for part in changes]
        async for part in in_turns([*parts, update], 1):
            if self._policy.friends.get(friend.rater) is not friend:
                return False
            self._policy.hear(friend, part, since, self._host.time())
        self._taken[friend] = pages
        return self._policy.friends.get(friend.rater) is friend

    def _keys(self, rater: str) -> list[Key]:
        return [make_key(self._network, "front", rater), make_key(self._network, "back", rater)]

    def _kept(self, key: Key) -> list[Page]:
        return [one for one in self._cache.records.get(key.id, ()) if isinstance(one, Page)]


def _merged(kept: Sequence[Page], reading: Reading) -> list[Page]:
    """Returns the pages that were read. An incomplete reading takes away none that we `kept`."""
    pages = {} if reading.complete else {page.number: page for page in kept}
    return list((pages | {page.number: page for page in reading.pages}).values())


def _changes(old: Section, taken: list[Page] | None, pages: list[Page]) -> list[Changes]:
    """Returns the changes in parts, the oldest first. `old` are the opinions of the `taken`."""
    topics = None if taken is None else _changed_topics(old, set(taken), set(pages))
    if topics is None or len(topics) > _FEW:
        new = opinions_in(pages)
    else:  # an opinion that moves is on two pages for a moment, so any page may have the last word
        subjects = [subject.encode() for _, subject in topics]
        found = opinions_in(page for page in pages if any(one in page.raw for one in subjects))
        old, new = ({t: one[t] for t in sorted(topics) if t in one} for one in (old, found))
    gone = dict.fromkeys(old.keys() - new.keys())
    changed = [(topic, opinion) for topic, opinion in new.items() if old.get(topic) != opinion]
    changes = [*gone.items(), *sorted(changed, key=lambda change: change[1].at)]
    return [dict(part) for part in batches(changes, _AT_ONCE)]


def _changed_topics(old: Section, taken: set[Page], pages: set[Page]) -> set[Topic]:
    """Returns the topics on which the pages that have changed no longer agree with `old`."""
    before, after = opinions_in(taken - pages), opinions_in(pages - taken)
    return {topic for topic in before | after if old.get(topic) != after.get(topic)}
