"""Our copy of friends' bulletins. It is on disk, so it stands in an outage and is fetched once."""

from collections.abc import Collection, Sequence, Set
from contextlib import suppress
from functools import partial
from itertools import chain

from attrs import define
from cachetools import TTLCache

from overlay.host import Host
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.store.followed import Followed
from overlay.store.notes import Notes
from overlay.tasks import in_turns
from protocols.bans.policy import Changes, Memory, Policy, Update
from protocols.bans.web import MAX_FRIENDS, Friend
from protocols.batching import batches
from protocols.errors import StoreError
from protocols.records.keys import Key, make_key
from protocols.records.page import REVOCATION, Page, vouches_in, words_in
from protocols.records.ratings import Topic
from protocols.records.words import Section, Word

_AT_ONCE = 500  # words between two turns of the loop
_LATE = 600.0  # seconds in which more of a new friend's old pages may come, as to a new server


@define(slots=False)
class Bulletins:
    _policy: Policy
    _network: str
    _reader: Reader
    _followed: Followed
    _notes: Notes
    _host: Host

    def __attrs_post_init__(self) -> None:
        self.revoked = frozenset[str]()
        self._first_heard = TTLCache[str, float](MAX_FRIENDS, _LATE, self._host.time)
        self._remembered: set[str] = set()  # the raters that have a note of the kind "heard"

    def load(self) -> None:
        """For another thread, before anything else uses the policy."""
        policy = self._policy
        self.revoked = frozenset(self._notes.read("revoked", apart=True))
        memories = self._notes.read("heard", apart=True)
        self._remembered = set(memories)
        loaded: set[str] = set()
        while policy.review(self._host.time()):
            for rater in policy.friends.keys() - loaded:
                loaded.add(rater)
                pages = [page for key in self._keys(rater) for page in self._kept(key)]
                update = Update(words_in(pages), vouches_in(pages), rater in self.revoked)
                memory = _memory_from(*memories[rater]) if rater in memories else None
                policy.recall(policy.friends[rater], update, memory)

    async def read(self, rater: str, since: float) -> bool:
        """Tell the policy what the rater has changed `since`. False if some of it was not read."""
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
                self._followed.keep(key.id, half)
        return is_whole

    def remember(self, friend: Friend) -> None:
        if memory := self._policy.memory_of(friend):
            memories = {friend.rater: memory}
            memories[friend.member.rater] = self._policy.memory_of(friend.member) or memory
            self._notes.write_all("heard", memories)
            self._remembered.update(memories)

    def keep_only(self, raters: Set[str]) -> None:
        with suppress(StoreError):
            self._followed.keep_only(raters)
            if gone := self._remembered - raters:
                self._notes.write_all("heard", dict.fromkeys(gone))
                self._remembered -= gone

    async def _take(self, friend: Friend, pages: list[Page], is_whole: bool, since: float) -> bool:
        """False if it has left the web meanwhile."""
        if friend.rater not in self.revoked and any(one.number == REVOCATION for one in pages):
            self.revoked |= {friend.rater}
            with suppress(StoreError):
                self._notes.write("revoked", friend.rater, True)
        changes = await self._host.offload(partial(_changes, friend.words.copy(), pages))
        is_late = all(page.signed_at <= self._first_heard.get(friend.rater, 0.0) for page in pages)
        update = Update({}, vouches_in(pages), friend.rater in self.revoked, is_whole, is_late)
        parts = [update._replace(words=part, is_whole=False) for part in changes]
        async for part in in_turns([*parts, update], 1):
            if self._policy.friends.get(friend.rater) is not friend:
                return False
            self._policy.hear(friend, part, since, self._host.time())
        return self._policy.friends.get(friend.rater) is friend

    def _keys(self, rater: str) -> list[Key]:
        return [make_key(self._network, "front", rater), make_key(self._network, "back", rater)]

    def _kept(self, key: Key) -> list[Page]:
        return [one for one in self._followed.records.get(key.id, ()) if isinstance(one, Page)]


def _merged(kept: Sequence[Page], reading: Reading) -> list[Page]:
    """A reading that is not complete takes no page away: our clock may be what is wrong."""
    pages = {} if reading.complete else {page.number: page for page in kept}
    return list((pages | {page.number: page for page in reading.pages}).values())


def _changes(old: Section, pages: Collection[Page]) -> list[Changes]:
    """In parts, the oldest first."""
    new = words_in(pages)
    changes: list[tuple[Topic, Word | None]] = [(topic, None) for topic in old.keys() - new.keys()]
    changed = [(topic, word) for topic, word in new.items() if old.get(topic) != word]
    changes += sorted(changed, key=lambda change: change[1].at)
    return [dict(part) for part in batches(changes, _AT_ONCE)]


def _memory_from(intake: dict[str, int], *topics: list[list[str]]) -> Memory:
    by_hour = {int(hour): count for hour, count in intake.items()}
    return Memory(by_hour, *([(context, subject) for context, subject in some] for some in topics))
