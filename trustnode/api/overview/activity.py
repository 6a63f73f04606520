"""Keeps the server's counts of a node's activity from one request to the next."""

import asyncio
from contextlib import suppress
from threading import Lock

from protocols.errors import TrustnodeError
from trustnode.api.overview.blocks import BlockTable, block_table
from trustnode.api.overview.events import RatingCounts, counted
from trustnode.api.overview.watched import Refusals, WatchedClients
from trustnode.node.node import Node

_RECOUNT = 30.0  # seconds


class Overview:
    def __init__(self, node: Node) -> None:
        monitor = node.monitor
        self.watched = WatchedClients(monitor.host.time)
        self.refusals = Refusals(monitor.notes, monitor.host.time)
        self.blocks: BlockTable | None = None  # until it is read, and after a failed reading
        self.rating_counts: RatingCounts | None = None
        self._node = node
        self._ratings = monitor.ratings
        self._counting = Lock()  # of threads, since one goes on when its scrape stops waiting

    async def read_blocks(self) -> BlockTable:
        try:
            blocks = await self._node.block_list()
        except Exception:
            self.blocks = None
            raise
        entries, pauses = self._node.lists, self._node.parts.evidence.all("pauses")
        self.blocks = await asyncio.to_thread(block_table, blocks, entries, pauses, self.blocks)
        return self.blocks

    async def count_ratings(self) -> RatingCounts:
        def count() -> RatingCounts:
            with self._counting:
                self.rating_counts = counted(self._ratings, self.rating_counts)
                return self.rating_counts

        return await asyncio.to_thread(count)

    async def recount(self) -> float:
        """Runs in the background, since a scrape must not wait for a long block list."""
        with suppress(TrustnodeError):  # the gauge goes missing, and /healthz tells of the store
            await self.count_ratings()
            await self.read_blocks()
        return _RECOUNT
