import logging
from contextlib import AsyncExitStack

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.trustnode.bittorrent.watch.conftest import Home, quick  # noqa: F401
from tests.waiting import until
from trustnode.daemon.webhook import notifier


class Receiver:
    """A server on loopback. It gives the `answers` in turn, and then takes each message."""

    def __init__(self):
        self.answers = []
        self.requests = []
        self.messages = []

    async def handle(self, request):
        message = await request.json()
        self.requests.append(request)
        if self.answers:
            return web.Response(**self.answers.pop(0))
        self.messages.append(message)
        return web.Response(status=204)

    @property
    def events(self):
        return [event for message in self.messages for event in message["events"]]

    async def heard(self, count):
        await until(lambda: len(self.events) >= count)
        return self.events


@pytest.fixture
async def receiver():
    receiver = Receiver()
    async with RawTestServer(receiver.handle) as receiver.server:
        receiver.url = str(receiver.server.make_url("/hook/s3cret?token=s3cret"))
        yield receiver


@pytest.fixture
async def home(receiver, quick, tmp_path, monkeypatch, caplog):  # noqa: F811
    """A node whose webhook is the receiver, and whose pauses are short."""
    caplog.set_level(logging.INFO, "trustnode")
    monkeypatch.setattr(notifier, "LOOK", 0.02)
    monkeypatch.setattr(notifier, "REST", 0.02)
    monkeypatch.setattr(notifier, "RETRIES", (0.02, 0.02))
    async with AsyncExitStack() as stack:
        yield await Home(stack, tmp_path / "home").start(webhook=receiver.url, open_network=True)
