"""Runs one loop that follows the client and bans in it, and others that talk to the node.

Neither side waits for the other. While the node is away the bans stand and peers are still counted,
and while the client is away the watcher waits for it.
"""

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic

from overlay.pacing import in_turns
from overlay.tasks import Tasks
from protocols.addresses import rated_as
from protocols.drain.places import place_of
from trustnode.bittorrent.ban_cache import AT_ONCE, BanCache
from trustnode.bittorrent.watch.client import (
    ClientRefused,
    ClientReplaced,
    Enforcement,
    LoginRefused,
    TorrentClient,
)
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.manual_bans import ManualBanPublisher
from trustnode.bittorrent.watch.rater import PeerRater
from trustnode.bittorrent.watch.status import StatusReporter, Step
from trustnode.bittorrent.watch.wanted import WantedBans
from trustnode.remote import AsyncRemoteNode

ROUND = 2.0  # seconds
PEERS_A_ROUND = 1250  # a poll of more peers is followed by a longer rest
LONGEST_REST = 8.0
AFTER_REFUSAL = 30.0
AFTER_FAILED_BANS = 10.0


class Watcher:
    def __init__(
        self, *, client: TorrentClient, node: AsyncRemoteNode, login: Login, status: StatusReporter
    ) -> None:
        self._client = client
        self._login = login
        self._status = status
        self._bans = BanCache(node)
        self._wanted = WantedBans(self._bans, client.can_ban)
        self._rater = PeerRater(node, client, self._bans)
        self._manual = ManualBanPublisher(node, client)
        self._peers: dict[str, str] = {}  # the subject of each address in the latest poll
        self._testing: set[str] = set()  # subjects that are banned for this round only
        self._tested: set[str] = set()  # those of them that the client may still hold
        self._is_connected = False
        self._has_enforced = False
        self._enforce_from = 0.0
        self._replaced = asyncio.Event()

    async def run(self) -> None:
        """Runs until it is cancelled. Raises ClientReplaced if the client may be another one."""
        await self._connect()
        self._status.problem("start", None)
        tasks = Tasks()
        self._wake_client = tasks.repeat(self._follow_client)
        self._wake_refresh = tasks.repeat(each_round(self._status, self._refresh))
        self._wake_rate = tasks.repeat(each_round(self._status, self._rate))
        tasks.repeat(each_round(self._status, self._client.state.flush))
        try:
            await self._replaced.wait()
            raise ClientReplaced
        finally:
            await tasks.close()
            await self._rater.drain.save()
            if self._tested and not self._replaced.is_set():  # the other bans stay
                self._testing = set()
                await self._status.attempt(self._enforce)
            await self._status.attempt(self._client.state.flush)

    async def _follow_client(self) -> float:
        """Polls and enforces, and returns how long to rest. Polls go on while bans fail."""
        try:
            error = await self._status.attempt(self._poll)
            is_due = not error and self._bans.is_known and monotonic() >= self._enforce_from
            if is_due and (error := await self._status.attempt(self._enforce)):
                self._enforce_from = monotonic() + AFTER_FAILED_BANS
        except ClientReplaced:
            self._replaced.set()
            return ROUND
        self._is_connected = not error
        if isinstance(error, LoginRefused):
            await self._login.wait_for_change()
            return 0.0
        if isinstance(error, ClientRefused):
            return AFTER_REFUSAL
        return min(LONGEST_REST, ROUND * max(1.0, len(self._peers) / PEERS_A_ROUND))

    async def _connect(self) -> None:
        version, limits = await self._client.connect()
        self._status.connected(version, limits)
        self._wanted.start_over()
        self._is_connected = True

    async def _poll(self) -> None:
        if not self._is_connected:
            await self._connect()
        result = await self._client.poll()
        self._status.counts.update(torrents=result.torrents, peers=result.peers)
        addresses = {one.address for look in result.looks for one in look.connections}
        self._peers = {
            one: self._peers.get(one) or rated_as(one) for one in filter(place_of, addresses)
        }
        await self._rater.observe(result)
        drain = self._rater.drain
        self._testing = set(map(rated_as, drain.judge(self._client.drops_one_peer)))
        self._status.saw(drain.connected(), drain.take_uploaded())
        if drain.verdicts:
            self._wake_rate.set()

    async def _enforce(self) -> None:
        if self._client.state.is_restored and not self._has_enforced:
            await self._manual.recover()
        reasons = {
            subject: reason
            async for subject in in_turns(self._peers.values(), AT_ONCE)
            if (reason := self._bans.meet(subject))
        }
        banned_peers = {address: one for address, one in self._peers.items() if one in reasons}
        lifted_by_user = self._manual.lifted()  # first, since a retraction may end meanwhile
        wanted = self._wanted
        await wanted.update(self._testing, lifted_by_user, hurry=bool(reasons))
        if self._client.options.dry_run:
            ineffective = {one for one in reasons if not self._client.can_ban(one)}
            ended = {one for one in wanted.changed & self._status.bans if not wanted.is_ban(one)}
            done = Enforcement(ended, ineffective)
        else:
            self._tested = {one for one in self._tested | self._testing if not wanted.is_ban(one)}
            done = await self._client.enforce(wanted.subjects, wanted.changed, banned_peers)
        self._has_enforced = True
        for subject in sorted(reasons.keys() - done.ineffective):
            self._status.dropped(subject, reasons[subject])
        ineffective = {self._bans.listed_as(one) or one for one in done.ineffective}
        done = done._replace(lifted=done.lifted - self._tested, ineffective=ineffective)
        self._status.enforced(wanted.changed, wanted.is_ban, done)
        wanted.changed = set()
        self._tested &= self._testing
        self._status.problem("ineffective", done.advice)

    async def _refresh(self) -> None:
        if await self._bans.refresh():
            self._wake_client.set()

    async def _rate(self) -> None:
        if await self._rater.act():
            self._wake_refresh.set()
        if self._has_enforced:  # which has found out whose each ban is
            await self._manual.act(self._refresh)


def each_round(status: StatusReporter, step: Step) -> Callable[[], Awaitable[float]]:
    """Wraps a step for `Tasks.repeat`, so that it runs once a round and its faults are reported."""

    async def attempt() -> float:
        await status.attempt(step)
        return ROUND

    return attempt
