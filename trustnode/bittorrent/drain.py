"""The drain detector on a libtorrent session."""

import asyncio
import hashlib
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

import libtorrent as lt

from overlay.tasks import Tasks
from trustnode.bittorrent.looks import Looker
from trustnode.bittorrent.pacing import in_turns
from trustnode.draining.saved import FOLDER
from trustnode.draining.sentry import Judge, Sentry
from trustnode.node.status import Status

ROUND = 1.0  # seconds

log = logging.getLogger("trustnode.bittorrent")


class Home(Judge, Protocol):
    @property
    def data_dir(self) -> Path: ...
    def status(self) -> Status: ...


@asynccontextmanager
async def finding_drainers(
    node: Home, session: lt.session, context: str | None, dry_run: bool, rated: Callable[[], None]
) -> AsyncIterator[None]:
    """`rated` is called after a conviction has become a rating."""
    name = hashlib.sha256((context or "").encode()).hexdigest()[:12]
    where = node.status()["network"], node.data_dir / FOLDER / f"guard-{name}" / "drain.json"
    make = partial(Sentry, node, *where, log, dry_run=dry_run, context=context)
    sentry = await asyncio.to_thread(make)
    looker = Looker(session)

    async def look() -> float:
        async for one in in_turns((await asyncio.to_thread(looker.look)).looks):
            sentry.look(one)
        if sentry.convicted:
            due.set()
        return ROUND

    async def act() -> float:
        if await sentry.act():
            rated()
        return ROUND

    tasks = Tasks()
    due = tasks.repeat(act)
    tasks.repeat(look)
    try:
        yield
    finally:
        await tasks.close()
        await sentry.save()
