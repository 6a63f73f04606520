"""Publishing the bans that the user makes by hand, and taking back those that the user lifts."""

import logging
from collections.abc import Awaitable, Callable, Set

from protocols.drain.detector import place_of
from protocols.records.ratings import BITTORRENT
from trustnode.api.remote import Remote
from trustnode.draining.sentry import rate_bad
from trustnode.watch.record import Record

AT_ONCE = 16
PUBLISHED = "published.json"

log = logging.getLogger("trustnode.watch")


class HandBans:
    def __init__(
        self,
        node: Remote,
        record: Record,
        private_too: bool,
        dry_run: bool,
        read_list: Callable[[], Awaitable[None]],
    ) -> None:
        self._read_list = read_list
        self._node = node
        self._record = record
        self._private_too = private_too
        self._dry = dry_run
        self.published = set(record.load(PUBLISHED, list[str], ()))

    def lifted(self, bans: Set[str]) -> set[str]:
        """Hosts that the node blocks for now, only because the user once banned them."""
        return self.published - self._hosts(bans) if self.published else set()

    async def recover(self, bans: Set[str]) -> None:
        """After a restore: the node's own ratings tell which of these bans we have published."""
        if bans:
            ratings = await self._node.call("GET", f"/v1/ratings?context={BITTORRENT}")
            manual = {one["subject"] for one in ratings if one["cause"] == "manual"}
            await self._remember(self.published | (manual & self._hosts(bans)))

    async def retract_lifted(self, bans: Set[str]) -> None:
        for host in sorted(self.lifted(bans))[:AT_ONCE]:
            self._tell("retract", f"{host.removeprefix('ip:')}, whose ban you have lifted")
            if not self._dry:
                question = {"subject": host, "context": BITTORRENT}
                await self._node.call("POST", "/v1/retract", question)
                await self._read_list()  # or our copy of it would put the ban back
            await self._remember(self.published - {host})

    async def publish(self, bans: Set[str], doubtful: Callable[[], Awaitable[Set[str]]]) -> None:
        """Never one that may have begun as ours: it would outlast the reason for it."""
        if self._hosts(bans) <= self.published:
            return
        for host in sorted(self._hosts(bans - await doubtful()) - self.published)[:AT_ONCE]:
            self._tell("publish", f"your ban of {host.removeprefix('ip:')}")
            if not self._dry:
                await rate_bad(self._node, host, None, cause="manual", lasting=True)
            await self._remember(self.published | {host})

    def _hosts(self, bans: Set[str]) -> set[str]:
        """Ratings block single hosts, so a range is left out."""
        places = filter(None, map(place_of, bans))
        return {place.host for place in places if self._private_too or not place.private}

    async def _remember(self, published: set[str]) -> None:
        if not self._dry:
            await self._record.save(PUBLISHED, sorted(published))
        self.published = published

    def _tell(self, verb: str, what: str) -> None:
        log.info("%s %s", f"would {verb}" if self._dry else f"{verb}ing", what)
