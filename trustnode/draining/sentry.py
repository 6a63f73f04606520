"""A detector with a memory on disk, whose convictions become ratings."""

import asyncio
import logging
import time
from pathlib import Path
from typing import Protocol

from protocols.drain.detector import Accounts, Conviction, Detector, Look, Outcome
from protocols.drain.signs import Signs
from protocols.errors import StoreError, TrustnodeError
from protocols.hosts import shares_private
from protocols.records.ratings import BITTORRENT
from trustnode.blocking.ruling import Ruling
from trustnode.draining import saved

SAVE_EVERY = 3.0  # seconds, at least. After a crash, open connections are still counted in full
SAVE_RATE = 2000  # bytes a second, at most, to spare the disk
MAX_BAD = 3  # ratings for one conviction: enough to overturn any good history


class Judge(Protocol):
    """What a sentry needs of a node."""

    async def report(
        self, subject: str, score: float, *, context: str, cause: str | None, lasting: bool
    ) -> object: ...
    async def blocked(self, subject: str, *, context: str | None) -> Ruling: ...


class Sentry:
    """`look` never waits. `act` does what it has found, and may be called again if it fails."""

    def __init__(
        self,
        node: Judge,
        network: str,
        path: Path,
        log: logging.Logger,
        *,
        dry_run: bool,
        context: str | None = None,
    ) -> None:
        self._node = node
        self._path = path
        self._log = log
        self._dry = dry_run
        self._context = context
        try:
            accounts = saved.load(path, Accounts, {})
        except StoreError as error:
            log.warning("what peers have taken so far is forgotten: %s", error)
            accounts = {}
        self._detector = Detector(shares_private(network), accounts)
        self.convicted: dict[str, str] = {}  # hosts that are yet to be rated, and why
        self.unrated: dict[str, str] = {}  # those of them whose rating the node failed to take
        self._saved_at = time.monotonic()
        self._saved = saved.encode(accounts)
        self._cannot_save = False

    def look(self, look: Look) -> Outcome:
        outcome = self._detector.look(look, time.time())
        self.convicted.update(outcome.convictions)
        return outcome

    def judge_signs(self, signs: Signs, look: Look) -> list[Conviction]:
        return list(signs.judge(look, self._detector.accounts.get(look.torrent, {}), time.time()))

    async def act(self) -> bool:
        """True if it has rated a host."""
        rated = False
        failure = None
        for host, reason in list(self.convicted.items()):
            try:
                rated |= await self._rate(host, reason)
            except TrustnodeError as error:
                failure = error
                continue
            del self.convicted[host]
            self.unrated.pop(host, None)
        if failure:
            raise failure
        if time.monotonic() - self._saved_at > max(SAVE_EVERY, len(self._saved) / SAVE_RATE):
            await self.save()
        return rated

    async def save(self) -> None:
        """A dry run saves nothing, or the real one would miss its convictions."""
        self._saved_at = time.monotonic()
        content = saved.encode(self._detector.prune(time.time()))
        if content != self._saved and not self._dry:
            try:
                await asyncio.to_thread(saved.write, self._path, content)
                self._saved = content
                self._cannot_save = False
            except StoreError as error:
                if not self._cannot_save:
                    self._log.warning("what peers have taken is not saved: %s", error)
                self._cannot_save = True

    async def _rate(self, host: str, reason: str) -> bool:
        name = host.removeprefix("ip:")
        ruling = await self._node.blocked(host, context=self._context)
        if ruling.listed == "allow":
            self._log.info("%s is on the allow list, though %s", name, reason)
            return False
        if self._dry:
            self._log.info("would rate %s bad: %s", name, reason)
            return False
        if host not in self.unrated:
            self._log.info("%s is a drainer: %s", name, reason)
        try:
            await rate_bad(self._node, host, self._context, cause="drain", lasting=False)
        except TrustnodeError:
            self.unrated[host] = reason
            raise
        return True


async def rate_bad(node: Judge, host: str, context: str | None, cause: str, lasting: bool) -> None:
    """As often as it takes to block the host, which may have served us well before."""
    for _ in range(MAX_BAD):
        await node.report(host, 0.0, context=context or BITTORRENT, cause=cause, lasting=lasting)
        ruling = await node.blocked(host, context=context)
        if ruling.blocked or ruling.listed:
            return
