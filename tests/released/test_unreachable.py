"""Released nodes beside one that others cannot reach."""

import asyncio

import pytest

from overlay.host import Host
from tests.released.conftest import LOCAL
from tests.released.test_promises import all_see, eventually
from trustnode import Node

pytestmark = pytest.mark.slow


async def test_a_release_is_no_witness_and_follows_each_change_of_role(released, tmp_path):
    def old_has(count):
        async def ask():
            return (await old.call("status"))["peers"] == count

        return eventually(ask)

    async with (
        released("old") as old,
        Node(tmp_path / "home", bootstrap=[old.address], **LOCAL) as home,
    ):
        assert (await home.report("shop", 1)).reason is None
        await asyncio.sleep(4)
        assert not home.status()["client"]
        host = Host()
        host.send_from_new_port = lambda packet, address: True  # as if a firewall took it
        server = Node(tmp_path / "server", bootstrap=[old.address], **LOCAL)
        server._make_host = lambda: host
        async with server:
            await old_has(2)
            await old_has(1)
            assert home.status()["client"]
            assert (await old.call("report", "shop", 1))["reason"] is None
            await all_see([old, home, server], "shop", 2)
            del host.send_from_new_port
            await old_has(2)
            assert not home.status()["client"]
