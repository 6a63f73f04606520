"""The commands that take addresses and lists."""

import gzip
import json

import aiohttp
import pytest

from tests.trustnode.api.served import served
from tests.trustnode.daemon.test_commands import LOCAL, assert_one_line, nodes
from trustnode import Node

__all__ = ["nodes"]

LISTS = {
    "ipfilter.dat": "// note\n198.051.100.008 - 198.051.100.009 , 000 , Café, Inc.\n",
    "own.dat": "203.0.113.7 - 203.0.113.7 , 000 , trustnode distrusted\n",
    "six.dat": "2001:db8:: - 2001:db8::ffff , 000 , trustnode denied\n",
    "labels.p2p": "Org 1:203.0.113.0-203.0.113.9\nRange, 5:198.51.100.0-198.51.100.9\n",
    "plain.txt": "\ufeff# mine\n203.0.113.7\n198.51.100.0/25  # 1\n",
    "drop.txt": "; a list\n203.0.113.0/24 ; SBL1\n",
    "counted.txt": "203.0.113.5\t4\n198.51.100.6\t1\n",
    "headed.txt": "# IP\tnumber of lists\n203.0.113.5\t1\n",
    "named.csv": "ip,count\n203.0.113.5,4\n198.51.100.6,1\n",
    "single.dat": "203.0.113.2 , 000 , Org\n203.0.1.* , 100 , Org\n",
    "abuse.csv": "ipAddress,abuseConfidenceScore\n203.0.113.2,100\n",
    "ends.txt": "203.0.113.0\t203.0.113.255\t24\t1\n",
    "among ratings.csv": "subject,score\nshop,1\ninn,1\n203.0.113.1-203.0.113.9,0\n",
}


@pytest.mark.parametrize("name", [*LISTS, "ipfilter.dat.gz"])
async def test_import_refuses_a_block_list(cli, nodes, tmp_path, name):
    content = LISTS[name.removesuffix(".gz")].encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    assert_one_line(await cli("import", tmp_path / name), "block list")
    assert await nodes[0].ratings() == []


async def test_import_takes_ratings_of_addresses_and_warns_of_a_range(cli, nodes, tmp_path):
    (tmp_path / "mine.csv").write_text("203.0.113.7:6881,0\n198.51.100.0/24,0\n192.0.2.1,1\n")
    assert "never a range" in (await cli("import", tmp_path / "mine.csv")).err
    assert (await cli("blocklist", "--format", "plain")).out == "203.0.113.7\n"


async def test_a_dry_run_tells_and_publishes_nothing(cli, nodes, tmp_path):
    file = tmp_path / "mine.csv"
    file.write_text("subject,score,time\ninn,1,2024-01-01\n")
    await cli("import", file)
    file.write_text("subject,score,time\ninn,1,2024-01-01\n\x1b[2Jshop,0,2024-02-01\n")
    words = "import", file
    told = (await cli(*words, "--dry-run")).out
    assert "\\x1b[2Jshop" in told and "Would import 1; 1 are there already" in told
    alone = await cli(*words, "--dry-run", "--json", "--data-dir", tmp_path / "none")
    assert json.loads(alone.out)["imported"] == 2
    assert len(await nodes[0].ratings()) == 1
    assert json.loads((await cli(*words, "--json")).out)["imported"] == 1


async def test_report_and_trust_take_a_bare_address(cli, nodes):
    assert "of ip:203.0.113.7:" in (await cli("report", "203.0.113.7:6881", "bad")).out
    assert "Blocked: you rated it bad" in (await cli("trust", "203.0.113.7")).out
    wide = await cli("report", "203.0.113.0/24", "bad")
    assert wide.status == 0 and "never a range" in wide.err


async def test_deny_prints_what_it_changed(cli, nodes):
    await cli("deny", "192.0.2.1")
    for flags in ([], ["--remove"]):
        told = (await cli("deny", "203.0.113.4-203.0.113.8", *flags)).out
        assert "203.0.113.4/30" in told and "203.0.113.8" in told and "192.0.2.1" not in told
    assert len(json.loads((await cli("deny", "192.0.2.2", "--json")).out)) == 2
    assert_one_line(await cli("allow", "192.0.2.2", "--remove"), "not an entry of the allow list")


@pytest.mark.parametrize("form", ["dat", "p2p", "plain"])
async def test_a_subscriber_always_gets_an_ipv4_line(cli, nodes, form):
    url = (await cli("blocklist", "--url", "--format", form)).out.strip()
    async with aiohttp.ClientSession() as session:
        for denied, placeholder in (("a name", True), ("2001:db8::1", True), ("192.0.2.1", False)):
            nodes[0].deny(denied)
            lines = (await (await session.get(url)).text()).splitlines()
            assert ("0.0.0.1" in lines[0]) == placeholder


@pytest.mark.parametrize("asked_before", [pytest.param(False, marks=pytest.mark.slow), True])
async def test_an_outage_never_empties_the_file(cli, tmp_path, asked_before):
    file = tmp_path / "ipfilter.dat"
    file.write_text(line := "203.0.113.7 - 203.0.113.7 , 000 , trustnode distrusted\n")
    async with Node(tmp_path / "friend", **LOCAL) as friend:
        me = Node(tmp_path / "me", bootstrap=[friend.address], client=True, **LOCAL)
        async with me:
            me.pin(friend.id)
            await friend.report("203.0.113.7", 0)
            assert not asked_before or (await me.blocked("203.0.113.7")).blocked
            assert not asked_before or await me.blocklist()
    async with me, served(me):
        result = await cli("blocklist", "-o", file, "--data-dir", tmp_path / "me")
        if not asked_before:
            assert (await cli("blocklist", "--json", "-o", file, "--data-dir", me.data_dir)).status
    assert file.read_text() == line
    assert (result.status, "stale" in result.err) == (not asked_before, asked_before)
