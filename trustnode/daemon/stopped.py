"""Does for the commands what can be done on a data directory whose node does not run."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from overlay.config import DEFAULT_NETWORK
from trustnode.blocklists.subscriptions.subscriptions import (
    Subscription,
    Subscriptions,
    open_subscriptions,
)
from trustnode.daemon.settings import Settings

T = TypeVar("T")


class StoppedNode:
    """A StoppedNode offers a few of RemoteNode's methods. The settings stand in for the node."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._directory = settings["data_dir"]

    def subscriptions(self) -> list[Subscription]:
        async def read(held: Subscriptions) -> list[Subscription]:
            return held.all()

        return self._with_subscriptions(read)

    def subscribe(self, source: str, *, encoding: str | None = None) -> Subscription:
        return self._with_subscriptions(lambda held: held.subscribe(source, encoding))

    def unsubscribe(self, source: str) -> None:
        self._with_subscriptions(lambda held: held.unsubscribe(source))

    def _with_subscriptions(self, work: Callable[[Subscriptions], Awaitable[T]]) -> T:
        async def run() -> T:
            network = self._settings.get("network", DEFAULT_NETWORK)
            opened = open_subscriptions(self._directory, network, time.time, refreshed=False)
            async with opened as held:
                return await work(held)

        return asyncio.run(run())
