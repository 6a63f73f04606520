"""Seeing, when we rate a host, what others were saying of it. Hearsay is judged by that."""

import asyncio
import json
from contextlib import suppress
from functools import partial

from attrs import define

from overlay.host import Host
from overlay.reader.reader import Reader
from overlay.store.notes import Notes
from overlay.tasks import Tasks
from protocols.errors import StoreError
from protocols.models.blocking.case import Check, Viewer
from protocols.models.blocking.checks import Changes, changed, changes_after, is_accused
from protocols.records.keys import make_key
from protocols.records.ratings import Rating, Topic
from protocols.records.words import judged_alike, judged_as
from trustnode.blocking.following import Following

_PATIENCE = 5.0  # a later look could show what was copied from our own rating
_MOST_PENDING = 32


@define(slots=False)
class Checking:
    _network: str
    _following: Following
    _notes: Notes
    _reader: Reader
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self.checks: dict[Topic, Check] = {  # replaced, never altered
            tuple(json.loads(topic)): Check(*check)
            for topic, check in self._notes.read("check").items()
        }
        self._pending: set[asyncio.Task[bool]] = set()
        self._judging = asyncio.Lock()

    @property
    def is_behind(self) -> bool:
        return len(self._pending) > _MOST_PENDING

    def start(self, viewer: Viewer, rating: Rating, telling: bool) -> "asyncio.Task[bool]":
        """The result says whether anyone accuses the host."""
        task = self._tasks.spawn(self._check(viewer, rating, telling))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)
        return task

    async def catch_up(self) -> None:
        if self._pending:
            await asyncio.wait(self._pending)

    def forget(self, topic: Topic) -> None:
        if judged_as(topic) in self.checks:
            self._apply({judged_as(topic): None})

    async def _check(self, viewer: Viewer, rating: Rating, telling: bool) -> bool:
        alike = judged_alike((rating.context, rating.subject))
        keys = [make_key(self._network, "subject", host, context) for context, host in alike]
        try:
            async with asyncio.timeout(_PATIENCE):
                readings = await self._reader.read(keys)
        except TimeoutError:
            return False
        shelves = [reading.shelf.without(self._following.revoked) for reading in readings]
        if all(shelf.whole.keys() <= {viewer.name} for shelf in shelves):
            return False
        async with self._judging:
            viewer = viewer._replace(checks=self.checks, now=rating.at)
            if telling:
                self._apply(
                    await self._host.offload(partial(changes_after, viewer, rating, shelves))
                )
        return await self._host.offload(partial(is_accused, viewer, shelves))

    def _apply(self, changes: Changes) -> None:
        self.checks = changed(self.checks, changes)
        with suppress(StoreError):  # the report has said so, if the disk is full
            for topic, check in changes.items():
                self._notes.write("check", json.dumps(topic), check)
