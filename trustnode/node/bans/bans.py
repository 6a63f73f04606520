"""Decides whom a node refuses: by its lists, then its subscriptions, then the block policy.

The node holds all of those, so a ruling sends nothing.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from attrs import define
from cachetools import LRUCache

from overlay.dht.known_peers import KnownPeers
from overlay.dht.service import Dht
from overlay.host import Host
from overlay.peer import Peer
from overlay.rater.rating_clock import RatingClock
from overlay.store.notes import NoteTable
from protocols.bans.index import contexts_of
from protocols.bans.judge import Contexts
from protocols.bans.policy import Changes, Policy
from protocols.bans.ranks import UNACCUSED
from protocols.bans.subjects import parse_subject
from protocols.errors import StoreError
from protocols.hosts import shares_private
from protocols.limits import DAY
from protocols.records.ratings import Topic, check_time
from trustnode.blocklists.block_list import BlockList
from trustnode.blocklists.lists import Lists
from trustnode.blocklists.subscriptions.subscriptions import Subscriptions, open_subscriptions
from trustnode.node.bans.bulletins import Bulletins
from trustnode.node.bans.first_hand import FirstHand
from trustnode.node.bans.following import Following
from trustnode.node.bans.listed_ranges import ListedRanges
from trustnode.node.bans.pardons import Pardons
from trustnode.node.bans.rated_ranges import RatedRanges
from trustnode.node.friends import Friends
from trustnode.ruling import Ruling, as_stale, make_ruling

_UNREAD = "no bad rating of it is known, but your friends' bulletins are out of reach"
_KEPT_LISTS = 4  # choices of contexts whose block list is kept up to date


@asynccontextmanager
async def open_bans(*, peer: Peer, friends: Friends, directory: Path) -> AsyncIterator["Bans"]:
    """Reads the lists and the policy from the data directory, on a thread, and keeps them fresh."""
    host, store, network = peer.host, peer.store, peer.config.network
    notes, tasks, reader = store.notes, peer.tasks, peer.reader
    policy = Policy(peer.identity.name, shares_private(network))
    bulletins = Bulletins(
        policy=policy, network=network, reader=reader, cache=store.bulletins, notes=notes, host=host
    )
    first_hand = FirstHand(policy=policy, reader=reader, notes=notes, host=host, tasks=tasks)

    def choose_friends() -> None:
        policy.choose(friends.pins, friends.vouched, friends.circle)
        policy.judge.rename(friends.names)

    def tell_opinions(topics: Iterable[Topic]) -> None:
        policy.put_own({topic: store.opinions.get(topic) for topic in topics})

    def load(opinions: Changes) -> Lists:
        policy.put_own(opinions)
        first_hand.load()
        bulletins.load()
        return Lists(notes, host.time)

    async with open_subscriptions(directory, network, host.time) as subscriptions:
        choose_friends()
        changed: list[Topic] = []  # while the policy is the thread's
        store.opinions.watchers.append(changed.extend)
        lists = await host.offload(partial(load, store.opinions.all()))
        store.opinions.watchers.remove(changed.extend)
        store.opinions.watchers.append(tell_opinions)
        tell_opinions(changed)
        choose_friends()
        following = Following(
            policy=policy, bulletins=bulletins, news=peer.news, notes=notes, host=host, tasks=tasks
        )
        chosen = friends.pins, friends.pinned

        def on_choice() -> None:
            """No ruling waits for a far member: others decide how often such a one comes."""
            nonlocal chosen
            before, chosen = chosen, (friends.pins, friends.pinned)
            choose_friends()
            following.expect_new_friends(is_awaited=chosen != before)

        friends.watchers.append(on_choice)
        store.declarations.watchers.append(on_choice)
        yield Bans(
            lists=lists,
            subscriptions=subscriptions,
            policy=policy,
            following=following,
            first_hand=first_hand,
            bulletins=bulletins,
            pardons=Pardons(lists=lists, subscriptions=subscriptions, policy=policy, notes=notes),
            surveyed=notes.table("surveyed", bool),
            rating_clock=peer.rater.clock,
            known_peers=peer.known_peers,
            dht=peer.dht,
            host=host,
        )


@define(slots=False, kw_only=True)
class Bans:
    """Bans answers `blocked` and `blocklist`, and holds the parts that those rest on."""

    lists: Lists
    subscriptions: Subscriptions
    policy: Policy
    following: Following
    _bulletins: Bulletins
    _first_hand: FirstHand
    _pardons: Pardons
    _surveyed: NoteTable[bool]  # the contexts whose list was ever made with managers in reach
    _rating_clock: RatingClock
    _known_peers: KnownPeers
    _dht: Dht
    _host: Host

    def __attrs_post_init__(self) -> None:
        self._known = set(self._surveyed.read())  # "" stands for the usual contexts
        self.record_honest = self._first_hand.record_honest
        self.on_accusation = self._first_hand.on_accusation
        self._rated = LRUCache[Contexts, RatedRanges](_KEPT_LISTS)
        self._listed = ListedRanges(self.lists, self._host)
        self._listing = asyncio.Lock()
        self.policy.watchers.append(self._on_change)

    async def rule(self, subject: str, context: str | None, at: float | None) -> Ruling:
        """Returns the ruling on a subject: the one of now, or what it would be `at` a time."""
        parsed = parse_subject(subject)
        subject, span = parsed.subject, parsed.span
        contexts = contexts_of(context)
        await self._rating_clock.check()
        await self.following.ready()
        now = self._host.time() if at is None else check_time(at)
        entry = self.lists.match(subject, now, span)
        if entry and entry.is_pardon:
            self._review_pardons([entry.target])
            entry = self.lists.match(subject, now, span)
        if entry:
            return entry.ruling(subject)
        for ranges in self.subscriptions.ranges:
            if span and (found := ranges.find(span)):
                return found[1].ruling(subject)
        finding = self.policy.judge.find(parsed, contexts, now)
        ruling = make_ruling(subject, finding)
        if not self._is_stale:
            return ruling
        is_unread = finding is UNACCUSED and self.policy.friends
        return as_stale(replace(ruling, reason=_UNREAD) if is_unread else ruling)

    async def blocklist(self, context: str | None) -> BlockList:
        contexts = contexts_of(context)
        await self._rating_clock.check()
        await self.following.refresh()
        self._review_pardons()
        stale = self._is_stale
        is_unread = self._has_never_read("" if context is None else contexts[0])
        async with self._listing:
            if contexts not in self._rated:
                self._rated[contexts] = RatedRanges(self.policy, contexts)
            rated = await self._rated[contexts].current(self._host.time())
            listed = await self._listed.current()
        if is_unread and not self.policy.friends:  # our own bans are then all that there are
            is_unread = not BlockList(listed=listed, rated=rated)
        unknown = is_unread or await self._clock_is_far_ahead()
        return BlockList(
            listed=listed,
            rated=rated,
            subscribed=self.subscriptions.ranges,
            stale=stale or is_unread,
            unknown=unknown,
        )

    async def accept(self, rater: str) -> int:
        """Lets in the held bans of the rater with this ID, and returns how many they were."""
        accepted = (await self.following.refresh()).accept(rater)
        for friend in accepted:
            self._bulletins.remember(friend)
        return sum(accepted.values())

    def pardon(self, ruling: Ruling, context: str | None) -> None:
        self._pardons.grant(ruling.subject, ruling.until, contexts_of(context), self._host.time())

    @property
    def _is_stale(self) -> bool:
        peers = self._known_peers
        in_reach = self.following.is_current and peers.has_managers and not peers.is_cut_off
        return not (in_reach or peers.knows_nobody)

    def _review_pardons(self, subjects: Sequence[str] | None = None) -> None:
        is_complete = self.following.is_current or self._known_peers.knows_nobody
        self._pardons.review(self._host.time(), is_complete, subjects)

    def _has_never_read(self, asked: str) -> bool:
        """Says whether no list of these contexts has ever been made with the network in reach."""
        was_read = self.following.is_current and self._known_peers.has_managers
        if was_read and not self._dht.out_of_reach and asked not in self._known:
            with suppress(StoreError):
                self._surveyed.put(asked, True)
            self._known.add(asked)
        return asked not in self._known and not self._known_peers.knows_nobody

    def _on_change(self, area: int) -> None:
        for rated in self._rated.values():
            rated.changed.add(area)

    async def _clock_is_far_ahead(self) -> bool:
        """Says whether blocks would lapse too early. It asks anew, since a sleep looks the same."""
        if self._known_peers.clock.skew < -DAY:
            await self._dht.read_clocks()
        return self._known_peers.clock.skew < -DAY
