"""Turns what a client shows of its peers into ratings and entries of the deny list."""

import time

from cachetools import TTLCache

from protocols.drain.claims import KNOWN_DRAINERS, ClaimRules
from protocols.drain.detector import GIFT
from protocols.limits import DAY
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent.ban_cache import BanCache
from trustnode.bittorrent.drain.honest_hosts import HonestHosts
from trustnode.bittorrent.drain.monitor import DrainMonitor
from trustnode.bittorrent.watch.client import PollResult, TorrentClient
from trustnode.remote import AsyncRemoteNode

CHECK_AFTER = 60.0  # seconds, in which the client checks the data that a host has given
MAX_WASTED = GIFT // 8  # of a torrent, beyond which any of its senders may be a poisoner


class PeerRater:
    """A PeerRater calls only the client in `observe`, and only the node in `act`."""

    def __init__(self, node: AsyncRemoteNode, client: TorrentClient, bans: BanCache) -> None:
        options = client.options
        names = (*options.ban_client, *(() if options.allow_known_drainers else KNOWN_DRAINERS))
        self.drain = DrainMonitor(
            node,
            bans,
            client.state.folder,
            network=node.status()["network"],
            rules=ClaimRules(names, options.check_progress),
            dry_run=options.dry_run,
        )
        self._dry_run = options.dry_run
        self._node = node
        self._client = client
        self._honest = HonestHosts(node)
        self._givers: TTLCache[str, None] = TTLCache(100_000, DAY)  # hosts that gave us much data
        self._unchecked: dict[str, tuple[float, str]] = {}  # of those: since when, and the torrent
        self._to_rate_good: set[str] = set()

    async def observe(self, result: PollResult) -> None:
        for look in result.looks:
            for host in self.drain.enter(look):
                if host not in self._givers and not self._dry_run:
                    self._givers[host] = None
                    self._unchecked[host] = time.monotonic(), look.torrent
        for torrent, peer in self.drain.due_calls():
            await self._client.call_peer(torrent, peer)
        if not self._dry_run:
            self._honest.note(result.looks, result.private_peers)
        for host, (since, torrent) in list(self._unchecked.items()):
            if time.monotonic() - since > CHECK_AFTER:
                del self._unchecked[host]
                wasted = await self._client.wasted_bytes(torrent)
                if wasted is not None and wasted <= MAX_WASTED:
                    self._to_rate_good.add(host)

    async def act(self) -> bool:
        """Tells the node what was found, and returns whether its bans may have changed."""
        changes = [await self.drain.act(), await self._honest.act()]
        while self._to_rate_good:  # such a private rating also shows who slanders the host
            if not (await self._node.blocked(host := self._to_rate_good.pop())).blocked:
                await self._node.report(host, 1.0, context=BITTORRENT, private=True)
        return any(changes)
