"""Released nodes speak wire version 1. Today's makes no link with them, and says why."""

import pytest

from protocols.wire.packets import VERSION
from tests.released.conftest import LOCAL
from tests.waiting import until
from trustnode import Node

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("installed", ["063acd9", "4b09e4c"], indirect=True),
    pytest.mark.parametrize("closed", [{}, {"network_key": "open sesame"}], ids=["open", "closed"]),
]

WORDS = (
    f"speaks wire version 1, and this node speaks version {VERSION}: "
    "all nodes of a group must upgrade together"
)


async def assert_we_say_so(node, old, caplog):
    await until(lambda: WORDS in node.status()["problem"])
    assert f"{old.address} {WORDS}" in node.status()["problem"]
    assert WORDS in (await node.report("shop", 1)).reason
    assert WORDS in caplog.text
    assert node.status()["peers"] == (await old.call("status"))["peers"] == 0


async def test_we_call_a_release(released, closed, tmp_path, caplog):
    async with (
        released("old", **closed) as old,
        Node(tmp_path / "new", bootstrap=[old.address], **LOCAL | closed) as node,
    ):
        await assert_we_say_so(node, old, caplog)


async def test_a_release_calls_us(released, closed, tmp_path, caplog):
    async with (
        Node(tmp_path / "new", **LOCAL | closed) as node,
        released("old", bootstrap=[node.address], **closed) as old,
    ):
        await assert_we_say_so(node, old, caplog)

        async def old_says_so():
            return "another version" in (await old.call("status"))["problem"]

        await until(old_says_so)
