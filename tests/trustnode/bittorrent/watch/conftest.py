import asyncio
import logging
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

import pytest

from tests.trustnode.bittorrent.watch.fakes import PASSWORD
from tests.trustnode.daemon.conftest import clean_environment, cli, start  # noqa: F401
from trustnode.bittorrent.watch.options import PASSWORD_VARIABLE, parse_client
from trustnode.bittorrent.watch.runner import watch
from trustnode.daemon.served import served_node
from trustnode.remote import AsyncRemoteNode

QUICK = {
    "watch.login": ("CHECK_EVERY",),
    "watch.rater": ("CHECK_AFTER",),
    "watch.runner": ("AFTER_FAULT", "AFTER_SILENCE"),
    "watch.transmission.disconnect": ("TO_DROP", "DROP_EVERY"),
    "watch.watcher": ("ROUND", "AFTER_REFUSAL", "AFTER_FAILED_BANS"),
}


@pytest.fixture
def quick(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "trustnode.bittorrent")
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    for module, names in QUICK.items():
        for name in names:
            monkeypatch.setattr(f"trustnode.bittorrent.{module}.{name}", 0.03)


class Home:
    """A node with its API, on which watchers run."""

    def __init__(self, stack, directory):
        self.directory = directory
        self.api = AsyncRemoteNode(directory)
        self._stack = stack

    async def start(self, **settings):
        self.running = await self._stack.enter_async_context(AsyncExitStack())
        local = {"listen": "127.0.0.1:0", "api": "127.0.0.1:0", "identity_work": 0}
        served = served_node({"data_dir": self.directory, **local, **settings})
        self.node, _ = await self.running.enter_async_context(served)
        return self

    async def client(self, fake):
        await fake.start()
        self._stack.push_async_callback(fake.stop)
        return fake

    def options(self, fake, **how):
        return replace(parse_client(fake.kind, fake.url), user="admin", **how)

    @asynccontextmanager
    async def watching(self, fake, **how):
        task = asyncio.create_task(watch(self.directory, self.options(fake, **how), patient=True))
        try:
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def shown(self):
        """Returns the one client on the node's page, or nothing yet."""
        clients = await self.api.call("GET", "watched")
        return clients[0] if clients else {}

    async def has_no_ratings(self):
        return not await self.rated()

    async def rated(self):
        return [
            (one["subject"][3:], one["score"], one["cause"]) for one in await self.node.ratings()
        ]


@pytest.fixture
async def homes(tmp_path, quick):
    async with AsyncExitStack() as stack:
        yield lambda name, **settings: Home(stack, tmp_path / name).start(**settings)


@pytest.fixture
async def home(homes):
    return await homes("home")
