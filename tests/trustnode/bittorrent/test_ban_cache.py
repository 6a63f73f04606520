"""The cache of bans, on a node in this process and on one behind its HTTP API."""

import subprocess
import sys
import time
from random import Random

import pytest

from protocols.addresses import network_of, subject_of
from tests.trustnode.api.served import served
from trustnode import NetworkError, Node
from trustnode.api.overview.blocks import block_table
from trustnode.bittorrent import ban_cache
from trustnode.bittorrent.ban_cache import BanCache
from trustnode.bittorrent.watch.wanted import WantedBans
from trustnode.blocklists import block_list, range_map
from trustnode.blocklists.block_list import listed_by
from trustnode.remote import AsyncRemoteNode


@pytest.fixture
async def node(tmp_path):
    async with Node(tmp_path / "node", listen="127.0.0.1:0", identity_work=0) as running:
        yield running


@pytest.fixture(params=["local", "remote"])
async def bans(request, node):
    if request.param == "local":
        yield BanCache(node)
    else:
        async with served(node):
            yield BanCache(AsyncRemoteNode(node.data_dir))


def addresses_in(bans):
    return [n for span in bans.ranges().spans() for n in range(span.first, span.last + 1)]


def is_address(subject):
    return "/" not in subject


async def subjects(bans, can_ban):
    wanted = WantedBans(bans, can_ban)
    await wanted.update(set(), set(), hurry=False)
    return wanted.subjects


async def test_the_narrowest_entry_decides_and_then_the_other_bans(node, bans):
    random = Random(0)
    rated = [f"1.0.0.{random.randrange(64)}" for _ in range(2)]
    local = [f"1.0.0.{random.randrange(64)}" for _ in range(8)]
    for address in rated:
        await node.report(address, 0)
    for address in local:
        bans.ban(address, 600, "it misbehaves")
    for _ in range(20):
        texts = [f"1.0.0.{random.randrange(64)}/{random.randint(27, 32)}" for _ in range(4)]
        denies = {network_of(text): random.random() < 0.5 for text in texts}
        for network, is_denied in denies.items():
            (node.deny if is_denied else node.allow)(subject_of(network))
        await bans.refresh()
        expected = []
        for address in network_of("1.0.0.0/26"):
            entries = sorted((one.prefixlen, denies[one]) for one in denies if address in one)
            is_out = entries[-1][1] if entries else str(address) in rated + local
            assert (bans.reason(str(address)) is not None) == is_out
            expected += [int(address)] * is_out
        assert addresses_in(bans) == expected
        for network in denies:
            node.unlist(subject_of(network))


async def test_what_is_kept_up_by_changes_equals_what_is_made_anew(node, bans, monkeypatch):
    monkeypatch.setattr(range_map, "_HISTORY", 4)  # so that now and then a reader is too late
    random, now, table = Random(1), time.time(), None
    node.parts.bans.lists._clock = lambda: now
    kept = [(WantedBans(bans, can_ban), can_ban) for can_ban in (bool, is_address)]
    for _ in range(150):
        for _ in range(random.choice([1, 1, 2, 8])):
            address = f"1.0.{random.randrange(2)}.{random.randrange(8)}"
            target = subject_of(network_of(f"{address}/{random.choice([16, 24, 30, 31, 32, 32])}"))
            expires = now + random.uniform(1, 20)
            match random.randrange(7):
                case 0 | 1:
                    await node.report(address, 0, cause="drain")
                case 2:
                    await node.retract(address)
                case 3:
                    await node.record_honest([address] * (random.random() < 0.1))
                case 4:
                    node.unlist(target)
                case 5:
                    node.allow(target, expires=expires)
                case 6:
                    node.deny(target, note=random.choice(["", "\udcff"]), expires=expires)
        now += random.uniform(-1, 3)
        await bans.refresh()
        assert list(bans.blocks.listed) == list(listed_by(node.lists))
        assert bans.blocks == await node.block_list()
        for wanted, can_ban in kept:
            before, wanted.changed = set(wanted.subjects), set()
            await wanted.update(set(), set(), hurry=False)
            assert wanted.subjects == await subjects(bans, can_ban)
            assert wanted.changed >= before ^ wanted.subjects
        table = block_table(bans.blocks, node.lists, [], table)
        assert table[1:] == block_table(bans.blocks, node.lists, [], None)[1:]


async def test_a_local_ban_of_a_range_lets_through_what_is_allowed_within_it(node, bans):
    node.allow("203.0.113.128/26")
    await bans.refresh()
    bans.ban("203.0.113.0/24", 600, "it misbehaves")
    assert await subjects(bans, bool) == {"ip:203.0.113.0/25", "ip:203.0.113.192/26"}
    lasts = [*range(128), *range(192, 256)]
    assert await subjects(bans, is_address) == {f"ip:203.0.113.{last}" for last in lasts}


async def test_a_change_checks_only_the_peers_met_near_it_and_the_oldest_go(
    node, bans, monkeypatch
):
    monkeypatch.setattr(ban_cache, "MAX_MET", 3)
    for third in range(4):
        node.deny(f"1.0.{third}.0/24")
    await bans.refresh()
    assert all(bans.meet(f"1.0.{third}.7") for third in range(4))
    checked = []
    bans.reason = lambda subject, reason=bans.reason: checked.append(subject) or reason(subject)
    node.unlist("1.0.2.0/24")
    await bans.refresh()
    assert await subjects(bans, is_address) == {"ip:1.0.1.7", "ip:1.0.3.7"}
    assert checked == ["ip:1.0.2.7"] or isinstance(bans._node, Node)  # which reads its lists whole


async def test_a_refresh_tells_whether_anything_has_changed(node, bans):
    assert not bans.is_known
    assert [await bans.refresh(), await bans.refresh()] == [True, False]
    before = bans.ranges()
    assert not await bans.refresh()
    assert bans.ranges() == before
    await node.report("203.0.113.7", 0)
    assert [await bans.refresh(), await bans.refresh()] == [True, False]
    assert bans.ranges() != before


async def test_a_client_without_ranges_gets_the_convicted_hosts_and_the_peers_met(node, bans):
    convicted = {f"ip:203.0.113.{last}" for last in (1, 2, 3)}
    for host in convicted:
        await node.report(host, 0, cause="drain")
    await bans.refresh()
    assert bans.meet("203.0.113.200")
    assert bans.listed_as("ip:203.0.113.200") == "ip:203.0.113.0/24"
    assert await subjects(bans, is_address) == convicted | {"ip:203.0.113.200"}
    assert await subjects(bans, bool) == convicted | {"ip:203.0.113.0/24"}
    await node.retract("203.0.113.1")
    await bans.refresh()
    assert await subjects(bans, is_address) == convicted - {"ip:203.0.113.1"}


async def test_a_long_subscription_is_handed_over_as_its_peers_connect(
    node, bans, tmp_path, monkeypatch
):
    monkeypatch.setattr(block_list, "SHORT", 0)
    (path := tmp_path / "list.txt").write_text("203.0.113.0/30\n198.51.100.0/24\n")
    await node.subscribe(path)
    node.allow("203.0.113.2")
    await bans.refresh()
    assert str(path) in bans.reason("203.0.113.1")
    assert (addresses_in(bans), await subjects(bans, bool)) == ([], set())
    assert bans.meet("203.0.113.1")
    assert not bans.meet("203.0.113.2")
    assert [number % 256 for number in addresses_in(bans)] == [0, 1, 3]
    assert await subjects(bans, bool) == {"ip:203.0.113.1"}
    await node.unsubscribe(path)
    await bans.refresh()
    assert (addresses_in(bans), await subjects(bans, bool)) == ([], set())


async def test_a_local_ban_covers_the_host_and_lapses(bans):
    bans.ban("2001:db8::1", 600, "it misbehaves")
    bans.ban("203.0.113.7", 0, "it misbehaves")
    assert bans.reason("2001:db8::2") == bans.reason("203.0.113.7") == "it misbehaves"
    await bans.refresh()
    assert await subjects(bans, bool) == {"ip:2001:db8::/64"}


async def test_a_client_without_ranges_gets_the_peers_of_a_host_that_is_banned_locally(bans):
    await bans.refresh()
    bans.ban("2001:db8::1", 0, "it misbehaves")
    assert bans.meet("ip:2001:db8::2")
    assert await subjects(bans, is_address) == {"ip:2001:db8::2"}
    await bans.refresh()
    assert await subjects(bans, is_address) == set()


async def test_the_bans_stand_while_the_node_is_away(node):
    node.deny("203.0.113.7")
    bans = BanCache(AsyncRemoteNode(node.data_dir))
    async with served(node):
        await bans.refresh()
    with pytest.raises(NetworkError):
        await bans.refresh()
    assert await subjects(bans, bool) == {"ip:203.0.113.7"}


def test_only_the_guard_needs_libtorrent():
    program = """
import sys
sys.modules["libtorrent"] = None
import trustnode.bittorrent.ban_cache
print("imported")
from trustnode.bittorrent import Guard
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "imported\n"
    assert "pip install 'libtorrent" in done.stderr
