import asyncio
import os
import threading
from contextlib import AsyncExitStack, ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from tests.trustnode.api.browser import Browser
from tests.trustnode.api.served import served
from tests.trustnode.bittorrent.watch.hosts import Host
from trustnode.lab.local_network import local_network


@pytest.fixture
async def network(tmp_path):
    async with local_network(3, str(tmp_path)) as network:
        yield network


@pytest.fixture
async def api(network):
    async with served(network.nodes[0]) as api:
        yield api


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    """Chromium aborts its requests whenever an interface changes, even those to loopback.

    Other system tests add interfaces meanwhile, so as root the module gets a host of its own.
    """
    with ExitStack() as stack:
        if os.geteuid() == 0:
            host = Host(stack, tmp_path_factory.mktemp("browser") / "host")
            stack.enter_context(host.entered())
        yield stack.enter_context(Browser())


@pytest.fixture
def site(tmp_path):
    """Four nodes, which run on a loop in another thread."""
    loop = asyncio.new_event_loop()
    stack = AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def run(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result(60)

    @contextmanager
    def entered(manager):
        inner = AsyncExitStack()
        try:
            yield run(inner.enter_async_context(manager))
        finally:
            run(inner.aclose())

    try:
        network = run(stack.enter_async_context(local_network(4, str(tmp_path))))
        api = run(stack.enter_async_context(served(network.nodes[0])))
        yield SimpleNamespace(
            run=run,
            entered=entered,
            nodes=network.nodes,
            api=api,
            ok=lambda *request: run(api.ok(*request)),
            crash=lambda node: run(network.crash(node)),
            settle=lambda: run(network.settle()),
            stop=lambda: run(stack.aclose()),
        )
    finally:
        run(stack.aclose())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.fixture
def page(chromium, site):
    chromium.resize(1280, 900)
    chromium.get_log("browser"), chromium.get_log("performance")
    chromium.get(site.api.client.link())
    chromium.shows("#state", "Connected to 3 nodes")
    yield chromium
    complaints = [entry for entry in chromium.get_log("browser") if entry["source"] != "network"]
    chromium.get("about:blank")
    assert not complaints
