"""What a watcher records besides drain: thanks for good data, and the optional rules' bans."""

import logging
import time
from collections.abc import Awaitable, Callable, Iterable

from cachetools import TTLCache

from protocols.drain.detector import GIFT, Conviction
from protocols.limits import DAY
from protocols.records.ratings import BITTORRENT
from trustnode.api.remote import Remote

SETTLING = 60.0  # seconds in which the client checks what a host has given
MAX_WASTED = GIFT // 8  # of a torrent, beyond which any of its senders may be a poisoner
LOCAL_BAN = 3 * DAY

log = logging.getLogger("trustnode.watch")


class Thanks:
    """Good ratings, which stay on the node. They spare a host, and show who slanders it."""

    def __init__(self, node: Remote) -> None:
        self._node = node
        self._thanked: TTLCache[str, None] = TTLCache(100_000, DAY)
        self._settling: dict[str, tuple[float, str]] = {}  # by host: since when, and the torrent
        self._earned: set[str] = set()

    def note(self, torrent: str, hosts: Iterable[str]) -> None:
        for host in hosts:
            if host not in self._thanked:
                self._thanked[host] = None
                self._settling[host] = time.monotonic(), torrent

    async def settle(self, wasted: Callable[[str], Awaitable[int | None]]) -> None:
        for host, (since, torrent) in list(self._settling.items()):
            if time.monotonic() - since > SETTLING:
                del self._settling[host]
                if (amount := await wasted(torrent)) is not None and amount <= MAX_WASTED:
                    self._earned.add(host)

    async def act(self) -> None:
        """A host cannot buy its way out of a block."""
        while self._earned:
            host = self._earned.pop()
            if not (await self._node.blocked(host)).blocked:
                await self._node.report(host, 1.0, context=BITTORRENT, private=True)


class LocalBans:
    """They go on the deny list, which never leaves the node."""

    def __init__(self, node: Remote, dry_run: bool) -> None:
        self._node = node
        self._dry = dry_run
        self._due: dict[str, str] = {}
        self._seen: TTLCache[str, None] = TTLCache(100_000, 600.0 if dry_run else 30.0)

    def note(self, convictions: Iterable[Conviction]) -> None:
        for host, reason in convictions:
            if host not in self._seen:
                self._seen[host] = None
                self._due[host] = reason

    async def act(self) -> bool:
        """True if it has denied any."""
        denied = False
        while self._due:
            host, reason = self._due.popitem()
            if (await self._node.blocked(host)).listed:
                continue
            verb = "would deny" if self._dry else "denying"
            log.info("%s %s for three days: %s", verb, host.removeprefix("ip:"), reason)
            if not self._dry:
                entry = {"list": "deny", "target": host, "note": reason[:200]}
                until = {"expires": time.time() + LOCAL_BAN}
                await self._node.call("POST", "/v1/lists?brief=true", entry | until)
                denied = True
        return denied
