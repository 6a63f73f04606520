"""`btn` names a published list. Here it leads to a server on loopback."""

import asyncio
from pathlib import Path

import pytest

from tests.trustnode.api.served import served
from trustnode import InvalidInput
from trustnode.blocklists.subscriptions.sources import NAMED, locate, source_of
from trustnode.cli import build

# Made-up entries, in each form that the published file has.
LIST = """\
# PBH-BTN/BTN-Collected-Rules, Licensed under CC-BY 4.0. Generated at 2031-01-02 03:04:05 UTC.
# [START] Auto merged CIDR - IPV4: 24, IPV6: 50

# overdownload-ips.txt
# [AutoGen] 下载比(100%=1): 322.10%
198.51.100.7
# 特征 -XX0.0.0- 192.0.2.200
198.51.100.16/31
# 192.0.2.200
::ffff:c000:209

# [Merged Comment]
# group: one,two,three
# Some Co.,Ltd.; a remark
203.0.113.0/24
# 2031/01/02 libtorrent/2.0.7.0
2001:db8:7:4000::/50

"""


@pytest.fixture
def btn(publisher, monkeypatch, tmp_path):
    publisher.text = LIST
    monkeypatch.setitem(NAMED, "btn", NAMED["btn"]._replace(url=publisher.url))
    monkeypatch.chdir(tmp_path)
    return publisher


@pytest.fixture
def command(capsys):
    async def run(*arguments):
        line = [*arguments, "--data-dir", "node"]
        await asyncio.to_thread(build(arguments[0]), line, standalone_mode=False)
        return "".join(capsys.readouterr())

    return run


def test_a_named_url_is_its_own_source_so_that_it_keeps_its_name_and_credit():
    assert all(source_of(locate(one.url)) == one.url for one in NAMED.values())


async def test_it_is_fetched_only_when_asked_for_and_is_read_whole(btn, node):
    with pytest.raises(InvalidInput, match="no subscription"):
        await node.unsubscribe("btn")
    assert (await node.subscriptions(), btn.requests) == ([], [])
    one = await node.subscribe("btn")
    assert (one["name"], one["source"], one["entries"], one["skipped"]) == ("btn", btn.url, 5, 0)
    assert "PBH-BTN" in one["credit"]
    assert "CC BY 4.0" in one["credit"]
    for address in (
        "192.0.2.9",
        "198.51.100.7",
        "198.51.100.17",
        "203.0.113.9",
        "2001:db8:7:7fff::1",
    ):
        assert (await node.blocked(address)).blocked
    assert not (await node.blocked("192.0.2.200")).blocked


async def test_the_name_and_the_url_are_one_subscription_in_the_routes(btn, node):
    async with served(node) as api:
        for source in (btn.url, "btn", " BTN "):
            assert (await api.ok("POST", "/v1/subscriptions", {"source": source}))["credit"]
        assert [one["name"] for one in await api.ok("GET", "/v1/subscriptions")] == ["btn"]
        assert await api.ok("DELETE", "/v1/subscriptions?source=btn") == []


async def test_a_file_of_that_name_stays_in_reach_beside_it(btn, node, listing):
    file = str(listing("192.0.2.1", name="btn"))
    for source in ("./btn", Path("btn")):
        one = await node.subscribe(source)
        assert (one["source"], one["name"], one["credit"]) == (file, file, None)
    assert not btn.requests
    assert (await node.subscribe("btn"))["source"] == btn.url
    await node.unsubscribe("btn")
    assert [one["source"] for one in await node.subscriptions()] == [file]


async def test_the_commands_offer_it_and_show_its_credit(btn, command, tmp_path):
    (tmp_path / "btn").mkdir()  # a folder is no list
    assert "trustnode subscribe btn" in await command("subscribe")
    assert not btn.requests
    assert "CC BY 4.0" in await command("subscribe", "btn")
    assert "CC BY 4.0" in await command("subscribe")
    assert f"Unsubscribed from {btn.url}" in await command("unsubscribe", "btn")


async def test_a_command_takes_a_file_that_is_here_and_says_so(btn, command, listing):
    file = listing("192.0.2.1", name="btn")
    said = await command("subscribe", "btn")
    assert f"{file}: 1 entry" in said
    assert "btn is a file here" in said
    assert not btn.requests
