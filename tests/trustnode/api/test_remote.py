"""The HTTP client gives what the Node behind it gives."""

import subprocess
import sys
import time
from asyncio import to_thread

import pytest

from tests.trustnode.api.served import served
from trustnode import InvalidInput, NetworkError
from trustnode.remote import AsyncRemoteNode, RemoteNode

HOST = "ip:203.0.113.7"


async def test_its_answers_are_the_nodes_own_values(api, network):
    node, friend, _ = network.nodes
    remote, at = api.client, time.time()
    await friend.report(HOST, 0, cause="drain")
    assert await to_thread(remote.vouch, friend.id[:8])
    await to_thread(remote.name, friend.id, "Ann")
    assert (await to_thread(remote.report, "shop", 1)).sequence == 1
    await network.settle()
    for name, arguments, keywords in (
        ("trust", [HOST], {"at": at}),
        ("rank", [[HOST, "shop"]], {"at": at}),
        ("blocked", [HOST], {"at": at}),
        ("standing", [HOST], {}),
        ("ratings", [], {}),
        ("friends", [], {}),
    ):
        heard = await to_thread(getattr(remote, name), *arguments, **keywords)
        assert heard and heard == await getattr(node, name)(*arguments, **keywords), name
    for name in ("pinned", "vouched", "names"):
        assert await to_thread(getattr, remote, name) == getattr(node, name)


async def test_an_entry_is_taken_off_only_the_list_that_is_named(api):
    entries = await to_thread(api.client.deny, "203.0.113.7:6881", note="why")
    assert entries == api.node.lists
    api.node.deny("shop")
    assert len(await api.ok("GET", "/v1/lists?target=203.0.113.7")) == 1
    with pytest.raises(InvalidInput, match=f"{HOST} is not an entry of the allow list"):
        await to_thread(api.client.unlist, "203.0.113.7", only="allow")
    assert await to_thread(api.client.unlist, "203.0.113.7", only="deny") == entries


async def test_odd_text_in_a_query_is_itself_or_is_refused(api):
    await api.node.report("shop", 1)
    await api.node.report("mail", 1, context="null")
    [rating] = await to_thread(api.client.ratings, context="null")
    assert rating["subject"] == "mail"
    with pytest.raises(InvalidInput, match="not valid Unicode"):
        await to_thread(api.client.unlist, "\udcff")


async def test_the_block_list_is_one_object_until_it_changes_and_a_restart_is_followed(network):
    node = network.nodes[0]
    remote = AsyncRemoteNode(node.data_dir)
    await node.report(HOST, 0)
    async with served(node):
        first = await remote.block_list()
        assert first == await node.blocklist()
        assert await remote.block_list() is first
    with pytest.raises(NetworkError, match="no API open"):
        await remote.block_list()
    node.deny("192.0.2.0/24")
    async with served(node):
        assert await remote.block_list() == await node.blocklist() != first


def test_it_names_a_directory_with_no_node(tmp_path):
    with pytest.raises(NetworkError, match="no node is running"):
        RemoteNode(tmp_path).status()


def test_it_loads_no_network_stack():
    source = "import sys, trustnode.remote; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", source], text=True).split()
    assert not {"aiohttp", "overlay.peer", "trustnode.node.node"} & set(loaded)
