"""Runs the drain detector with a memory on disk, and turns its convictions into ratings."""

import asyncio
import time
from pathlib import Path

from protocols.drain.detector import Accounts, Detector, Findings, Look
from protocols.errors import StoreError, TrustnodeError
from protocols.hosts import shares_private
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent import log
from trustnode.bittorrent.ban_cache import AnyNode
from trustnode.bittorrent.state import encode_state, load_state, write_state

SAVE_EVERY = 3.0  # seconds, at least. After a crash, open connections are still counted in full
SAVE_RATE = 2000  # bytes a second, at most, to spare the disk
MAX_BAD = 3  # ratings for one conviction: enough to overturn any good history


class DrainMonitor:
    """A DrainMonitor convicts in `look`, which never waits, and rates the convicted in `act`."""

    def __init__(
        self,
        node: AnyNode,
        folder: Path,
        *,
        network: str,
        dry_run: bool,
        context: str | None = None,
    ) -> None:
        """Reads what peers have taken in earlier runs."""
        self.convicted: dict[str, str] = {}  # hosts that are yet to be rated, and why
        self.unrated: dict[str, str] = {}  # those of them whose rating the node failed to take
        self._node = node
        self._path = folder / "drain.json"
        self._dry_run = dry_run
        self._context = context
        try:
            accounts = load_state(self._path, Accounts, {})
        except StoreError as error:
            log.warning("what peers have taken so far is forgotten: %s", error)
            accounts = {}
        self.detector = Detector(shares_private(network), accounts)
        self._saved_at = time.monotonic()
        self._saved = encode_state(accounts)
        self._cannot_save = False

    def look(self, look: Look) -> Findings:
        findings = self.detector.look(look, time.time())
        self.convicted.update(findings.convictions)
        return findings

    async def act(self) -> bool:
        """Returns whether it has rated a host. One failure does not hold up the other hosts."""
        has_rated = False
        failure = None
        for host, reason in list(self.convicted.items()):
            try:
                has_rated |= await self._rate(host, reason)
                del self.convicted[host]
                self.unrated.pop(host, None)
            except TrustnodeError as error:
                failure = error
        if failure:
            raise failure
        if time.monotonic() - self._saved_at > max(SAVE_EVERY, len(self._saved) / SAVE_RATE):
            await self.save()
        return has_rated

    async def save(self) -> None:
        """Saves the accounts. A dry run must not, or a real run would miss its convictions."""
        self._saved_at = time.monotonic()
        content = encode_state(self.detector.prune(time.time()))
        if content != self._saved and not self._dry_run:
            try:
                await asyncio.to_thread(write_state, self._path, content)
                self._saved = content
                self._cannot_save = False
            except StoreError as error:
                if not self._cannot_save:
                    log.warning("what peers have taken is not saved: %s", error)
                self._cannot_save = True

    async def _rate(self, host: str, reason: str) -> bool:
        name = host.removeprefix("ip:")
        if (await self._node.blocked(host, context=self._context)).listed == "allow":
            log.info("%s is on the allow list, though %s", name, reason)
            return False
        if self._dry_run:
            log.info("would rate %s bad: %s", name, reason)
            return False
        if host not in self.unrated:
            log.info("%s is a drainer: %s", name, reason)
        try:
            await rate_bad(self._node, host, cause="drain", context=self._context)
        except TrustnodeError:
            self.unrated[host] = reason
            raise
        return True


async def rate_bad(
    node: AnyNode, host: str, *, cause: str, context: str | None = None, lasting: bool = False
) -> None:
    """Rates the host bad as often as it takes to block it, since it may have served us well."""
    for _ in range(MAX_BAD):
        await node.report(host, 0.0, context=context or BITTORRENT, cause=cause, lasting=lasting)
        ruling = await node.blocked(host, context=context)
        if ruling.blocked or ruling.listed:
            return
