"""Publishes the bans that the user makes in the client, and retracts those that the user lifts."""

from collections.abc import Iterable, Set

from protocols.drain.places import place_of
from protocols.errors import TrustnodeError
from protocols.hosts import shares_private
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent import log
from trustnode.bittorrent.drain.monitor import rate_bad
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.client import TorrentClient
from trustnode.bittorrent.watch.status import Step
from trustnode.remote import AsyncRemoteNode

AT_ONCE = 16  # of either kind, in one round
_PUBLISHED = "published.json"


def published_bans(state: ClientState) -> set[str]:
    return state.load(_PUBLISHED, set[str], set[str]())


class ManualBanPublisher:
    def __init__(self, node: AsyncRemoteNode, client: TorrentClient) -> None:
        self._node = node
        self._client = client
        self._published = published_bans(client.state)
        self._sorted_out: Set[str] = set()  # the bans, when none was last left to publish

    def lifted(self) -> set[str]:
        """Returns the hosts that the node blocks only because of a ban that the user has lifted."""
        return self._published - self._hosts(self._client.manual_bans() if self._published else ())

    async def recover(self) -> None:
        """Learns from the node's ratings which bans are published, since a backup may not say."""
        if hosts := self._hosts(self._client.manual_bans()):
            ratings = await self._node.ratings(context=BITTORRENT)
            manual = {one["subject"] for one in ratings if one["cause"] == "manual"}
            await self._save(self._published | (manual & hosts))

    async def act(self, refresh_bans: Step) -> None:
        dry_run = self._client.options.dry_run
        for host in sorted(self.lifted())[:AT_ONCE]:
            verb = "would retract" if dry_run else "retracting"
            log.info("%s %s, whose ban you have lifted", verb, host.removeprefix("ip:"))
            if not dry_run:
                await self._node.retract(host, context=BITTORRENT)
                await refresh_bans()  # or our copy of them would put the ban back
            await self._save(self._published - {host})
        for host in sorted(await self._unpublished())[:AT_ONCE]:
            verb = "would publish" if dry_run else "publishing"
            log.info("%s your ban of %s", verb, host.removeprefix("ip:"))
            await self._save(self._published | {host})  # first, or a stop would orphan the rating
            try:
                if not dry_run:
                    await rate_bad(self._node, host, cause="manual", lasting=True)
            except TrustnodeError:
                await self._save(self._published - {host})
                raise

    async def _unpublished(self) -> set[str]:
        """Returns the hosts to publish. A ban that began as ours would outlast its reason."""
        bans = self._client.manual_bans() if self._client.options.publish_bans else set()
        if bans == self._sorted_out:  # finding the doubtful ones reads every client's record
            return set()
        if hosts := self._hosts(bans) - self._published:
            hosts &= self._hosts(bans - await self._client.doubtful_bans())
        self._sorted_out = set() if hosts else bans
        return hosts

    def _hosts(self, bans: Iterable[str]) -> set[str]:
        """Returns the hosts that these bans name. A range is left out, since it is never rated."""
        private_too = shares_private(self._node.status()["network"])
        places = filter(None, map(place_of, bans))
        return {place.host for place in places if private_too or not place.private}

    async def _save(self, published: set[str]) -> None:
        await self._client.state.save(_PUBLISHED, published)
        self._published = published
