"""Decides which peers a session lets in.

The node's block list is read every second, so those on it are kept out from their first packet.
Each new peer is also looked up, in a task of its own. That lookup stays on the node, unless
`min_trust` is set. Whatever fails leaves the filter as it was.
"""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from time import monotonic

from attrs import define
from cachetools import TTLCache

from overlay.pacing import in_turns
from overlay.tasks import Tasks
from protocols.addresses import Span
from protocols.bans.index import contexts_of
from protocols.drain.places import place_of
from protocols.errors import TrustnodeError
from protocols.hosts import shares_private
from trustnode.bittorrent import log
from trustnode.bittorrent.ban_cache import AT_ONCE, AnyNode, BanCache, BannedRanges
from trustnode.bittorrent.guard.blame import MAX_PEERS, NOBODY, Blame
from trustnode.bittorrent.guard.ip_filter import IpFilter
from trustnode.bittorrent.guard.senders import split_name
from trustnode.node.node import Node

REFRESH_EVERY = 1.0  # seconds, so that a friend's ban is in force within five
ENFORCE_EVERY = 0.5  # the application may replace its filter at any time, and edit the lists
POISONER_BAN = 3600.0  # for which a conviction keeps a host out, whatever its ratings come to
LOOKUP_AGE = 600.0  # after which a peer is looked up again
MAX_REST = 60.0  # between two readings of a filter that nobody is known to have changed
REST_PER_READING = 50  # times as long as the last one took, since each copies the whole filter
LOOKUPS_AT_ONCE = 8
MAX_WAITING = 1024  # lookups; the next scan finds the peers that did not fit

_DISTRUSTED = "its trust is"


@define(slots=False, kw_only=True)
class Admission:
    _node: AnyNode
    _bans: BanCache
    _filter: IpFilter | None  # None in a dry run
    _blame: Blame
    _tasks: Tasks
    _context: str | None
    _min_trust: float | None

    def __attrs_post_init__(self) -> None:
        self._shares_private = shares_private(self._node.status()["network"])
        self._answered: TTLCache[str, None] = TTLCache(MAX_PEERS, LOOKUP_AGE)
        self._lookups: dict[str, asyncio.Task[None]] = {}
        self._slots = asyncio.Semaphore(LOOKUPS_AT_ONCE)
        self._enforcing = asyncio.Lock()
        self._enforced: BannedRanges | None = None
        self._spans: list[Span] = []
        self._next_reading = 0.0
        self._shut_out = self._who_is_out()
        self._has_refreshed = asyncio.Event()
        self._wake_enforcing = self._tasks.repeat(self._keep_enforcing, ENFORCE_EVERY)
        self.refresh_soon = self._tasks.repeat(self._keep_refreshing).set

    async def ready(self, patience: float) -> None:
        """Puts the deny list in force, and waits so many seconds for the first block list."""
        await self._bans.read_lists()
        await self.enforce()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_refreshed.wait(), patience)

    async def vet(self, addresses: Iterable[str], patience: float) -> None:
        """Looks the addresses up anew, and waits so many seconds for the answers."""
        await self._bans.read_lists()
        lookups = []
        async for address in in_turns(addresses, AT_ONCE):
            self._answered.pop(address, None)
            self.check(address)
            if address in self._lookups:
                lookups.append(self._lookups[address])
        if lookups:
            await asyncio.wait(lookups, timeout=patience)
        await self.enforce()

    def check(self, address: str) -> None:
        """Takes note of a peer, and starts its lookup if one is due."""
        if address == NOBODY:
            return
        reason = self._bans.meet(f"ip:{address}")  # that spelling needs no parsing
        self._note_refusal(address, reason)
        is_due = not (reason or address in self._answered or address in self._lookups)
        if is_due and len(self._lookups) < MAX_WAITING:
            self._lookups[address] = self._tasks.spawn(self._look_up(address))

    def ban_poisoner(self, address: str) -> None:
        self._bans.ban(address, POISONER_BAN, "it sent you corrupt data")
        self.check(address)

    async def enforce(self) -> None:
        """Brings the peers' records and the filter up to date with the bans."""
        async with self._enforcing:
            banned = self._bans.ranges()
            has_changed = banned != self._enforced
            if has_changed:
                self._enforced = None  # until it is applied: the caller may be cancelled
                async for sender in in_turns(self._blame.records.keys() - {NOBODY}, AT_ONCE):
                    address, _ = split_name(sender)
                    self._note_refusal(address, self._bans.reason(f"ip:{address}"))
                self._spans = await asyncio.to_thread(banned.spans)
            began = monotonic()
            is_due = has_changed or began >= self._next_reading
            if self._filter and (is_due or self._filter.is_replaced):
                await asyncio.to_thread(self._filter.apply, self._spans)
                rest = min(REST_PER_READING * (monotonic() - began), MAX_REST)
                self._next_reading = monotonic() + rest
            self._enforced = banned

    def _note_refusal(self, address: str, reason: str | None) -> None:
        record = self._blame.record(address)
        if reason and not record.refused:
            log.info("%s %s: %s", "refusing" if self._filter else "would refuse", address, reason)
            self._wake_enforcing.set()
        record.refused = reason

    async def _keep_enforcing(self) -> float:
        with suppress(TrustnodeError):  # the node has stopped
            await self._bans.read_lists()
        await self.enforce()
        return ENFORCE_EVERY

    async def _keep_refreshing(self) -> float:
        """Runs each refresh as a task, so that one that fails does not put off the next."""
        await asyncio.wait([self._tasks.spawn(self._refresh())])
        self._has_refreshed.set()
        return REFRESH_EVERY

    async def _refresh(self) -> None:
        self._forget_outdated_trust()
        await self._bans.refresh()
        await self.enforce()

    def _forget_outdated_trust(self) -> None:
        """Any value may have rested on the word of a member that is now shut out."""
        before, self._shut_out = self._shut_out, self._who_is_out()
        if self._min_trust is not None and self._shut_out != before:
            self._answered.clear()
            self._bans.lift(_DISTRUSTED)

    def _who_is_out(self) -> frozenset[str]:
        node = self._node
        return node.peer.membership.community.shut_out if isinstance(node, Node) else frozenset()

    async def _look_up(self, address: str) -> None:
        try:
            async with self._slots:
                ruling = await self._node.blocked(f"ip:{address}", context=self._context)
                self._bans.add(ruling)
                if ruling.blocked or ruling.listed or await self._check_trust(address):
                    self._answered[address] = None
        finally:
            del self._lookups[address]
        self._note_refusal(address, self._bans.reason(address))

    async def _check_trust(self, address: str) -> bool:
        """Bans the peer if its trust is too low. Returns False if the answer was incomplete.

        Of the contexts, the worst that has ratings counts.
        """
        place = place_of(address)
        if self._min_trust is None or not place or (place.private and not self._shares_private):
            return True
        answers = [
            await self._node.trust(subject, context=context)
            for context in contexts_of(self._context)
            for subject in dict.fromkeys([place.host, f"ip:{address}"])
        ]
        rated = [answer for answer in answers if answer.raters]
        value = min(answer.value for answer in rated or answers[:1])
        if value < self._min_trust:
            reason = f"{_DISTRUSTED} {value:.2f}, and you ask for {self._min_trust:g}"
            self._bans.ban(address, LOOKUP_AGE, reason)
        return all(answer.complete for answer in answers)
