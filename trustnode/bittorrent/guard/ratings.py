"""Turns what peers did into ratings, so few that a fast download does not flood the DHT."""

import asyncio
from collections.abc import Callable

from attrs import define
from cachetools import TTLCache

from overlay.tasks import Tasks
from protocols.drain.places import place_of
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent import log
from trustnode.bittorrent.ban_cache import AnyNode
from trustnode.bittorrent.guard.blame import BLOCK, MAX_PEERS, SETTLING, Blame
from trustnode.bittorrent.guard.senders import split_name

PERIOD = 600.0  # seconds in which a host gets one good rating, or MAX_BAD bad ones
MAX_BAD = 3  # enough to overturn any good history
BATCH = 32  # good ratings at a time; the rest wait
BATCH_EVERY = 5.0  # seconds
EARNED = 16 * BLOCK  # for a good rating after a failed piece: fewer can be a poisoner's luck
SHARE = 1 / 16  # of all the good data so far, which earns one too while that is little


class DueRatings:
    def __init__(self, blame: Blame, shares_private: bool, clock: Callable[[], float]) -> None:
        self._blame = blame
        self._shares_private = shares_private
        self._given = TTLCache[str, int](MAX_PEERS, PERIOD, clock)  # by subject: how many were bad

    def bad(self, address: str) -> str | None:
        """Returns the subject to rate bad for a conviction of `address`, if one is due."""
        subject = self._subject(address)
        if subject is None or (count := self._given.get(subject, 0)) >= MAX_BAD:
            return None
        self._given[subject] = count + 1
        return subject

    def good(self, most: int = BATCH) -> list[str]:
        """Returns the subjects to rate good now. Suspects wait, since they may yet be cleared."""
        blame = self._blame
        due: list[str] = []
        enough = min(EARNED, SHARE * blame.good_bytes)
        for address in list(blame.served):
            if len(due) >= most:
                break
            if blame.is_clear(address):
                subject = self._subject(address)
                earned = blame.is_spotless(address) or blame.record(address).good_bytes >= enough
                if subject and earned and subject not in self._given:
                    self._given[subject] = 0
                    due.append(subject)
            elif not blame.record(address).corrupt_pieces:
                continue
            del blame.served[address]
        return due

    def _subject(self, sender: str) -> str | None:
        address, _ = split_name(sender)
        place = place_of(address)
        if place and place.private and not self._shares_private:
            log.debug("%s is private, so its rating is not published", address)
            return None
        return place.host if place else None


@define(slots=False, kw_only=True)
class RatingSender:
    """A RatingSender gives the node the ratings that are due, each in a task of its own."""

    _node: AnyNode
    _due: DueRatings
    _tasks: Tasks
    _context: str | None
    _dry_run: bool

    def __attrs_post_init__(self) -> None:
        self._reports: set[asyncio.Task[object]] = set()
        self.hurry = self._tasks.repeat(self._rate_batch, BATCH_EVERY).set

    def rate_bad(self, sender: str) -> None:
        if subject := self._due.bad(sender):
            self._report(subject, is_good=False)

    async def flush(self, patience: float) -> None:
        """Sends all good ratings, and waits so many seconds for those under way."""
        for subject in self._due.good(MAX_PEERS):
            self._report(subject, is_good=True)
        if self._reports:
            await asyncio.wait(self._reports, timeout=patience)

    async def _rate_batch(self) -> float:
        await asyncio.sleep(SETTLING)  # smart-ban may yet name a sender of the latest piece
        for subject in self._due.good():
            self._report(subject, is_good=True)
        return BATCH_EVERY

    def _report(self, subject: str, is_good: bool) -> None:
        if self._dry_run:
            log.info("would rate %s %s", subject, "good" if is_good else "bad")
            return
        report = self._node.report(
            subject,
            float(is_good),
            context=self._context or BITTORRENT,
            cause=None if is_good else "corrupt",
            private=is_good,
        )
        task = self._tasks.spawn(report)
        self._reports.add(task)
        task.add_done_callback(self._reports.discard)
