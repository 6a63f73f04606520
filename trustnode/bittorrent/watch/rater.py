"""Turns what a client shows of its peers into ratings and entries of the deny list."""

import time

from cachetools import TTLCache

from protocols.drain.claims import ClaimRules
from protocols.drain.detector import GIFT
from protocols.limits import DAY
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent import log
from trustnode.bittorrent.drain.honest_hosts import HonestHosts
from trustnode.bittorrent.drain.monitor import DrainMonitor
from trustnode.bittorrent.watch.client import PollResult, TorrentClient
from trustnode.remote import AsyncRemoteNode

DENY_FOR = 3 * DAY  # after a host has broken one of the optional rules
CHECK_AFTER = 60.0  # seconds, in which the client checks the data that a host has given
MAX_WASTED = GIFT // 8  # of a torrent, beyond which any of its senders may be a poisoner


class PeerRater:
    """A PeerRater calls only the client in `observe`, and only the node in `act`."""

    def __init__(self, node: AsyncRemoteNode, client: TorrentClient) -> None:
        self._dry_run = dry_run = client.options.dry_run
        network = node.status()["network"]
        self.drain = DrainMonitor(node, client.state.folder, network=network, dry_run=dry_run)
        self._node = node
        self._client = client
        self._rules = ClaimRules(client.options.check_progress, client.options.ban_client)
        self._honest = HonestHosts(node)
        self._to_deny: dict[str, str] = {}  # the reason, by host
        self._handled: TTLCache[str, None] = TTLCache(100_000, 600.0 if dry_run else 30.0)
        self._givers: TTLCache[str, None] = TTLCache(100_000, DAY)  # hosts that gave us much data
        self._unchecked: dict[str, tuple[float, str]] = {}  # of those: since when, and the torrent
        self._to_rate_good: set[str] = set()

    async def observe(self, result: PollResult) -> None:
        for look in result.looks:
            for host in self.drain.look(look).givers:
                if host not in self._givers and not self._dry_run:
                    self._givers[host] = None
                    self._unchecked[host] = time.monotonic(), look.torrent
            suspects = self._rules.judge(look, self.drain.detector.accounts, time.time())
            self._to_deny.update(one for one in suspects if one.host not in self._handled)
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
        changes = [await self.drain.act(), await self._deny(), await self._honest.act()]
        while self._to_rate_good:  # such a private rating also shows who slanders the host
            if not (await self._node.blocked(host := self._to_rate_good.pop())).blocked:
                await self._node.report(host, 1.0, context=BITTORRENT, private=True)
        return any(changes)

    async def _deny(self) -> bool:
        """Puts those who broke a rule on the deny list, which never leaves the node."""
        has_denied = False
        while self._to_deny:
            host, reason = self._to_deny.popitem()
            self._handled[host] = None
            if not (await self._node.blocked(host)).listed:
                verb = "would deny" if self._dry_run else "denying"
                log.info("%s %s for three days: %s", verb, host.removeprefix("ip:"), reason)
                if not self._dry_run:
                    await self._node.deny(host, note=reason[:200], expires=time.time() + DENY_FOR)
                    has_denied = True
        return has_denied
