"""The guard in a host of its own, which knows nothing of `vet`."""

import asyncio
import logging
import threading
import time

import libtorrent as lt
import pytest

from tests.trustnode.bittorrent.hosting import add, filtered, rated, until
from trustnode import InvalidInput, NetworkError
from trustnode.bittorrent import Guard, gate


@pytest.mark.parametrize("kind", ["v1", "v2", "hybrid"])
async def test_a_victim_protects_the_next_downloader(swarm, network, kind):
    content = swarm.content(600_000, kind)
    honest, poisoner = await swarm.seeder(content), await swarm.seeder(content, corrupt=1)
    _, victim, later = network.nodes
    later.pin(victim.id)
    session = await swarm.session(swarm.host())
    async with Guard(victim, session, pop_alerts=True):
        handle = add(session, content, swarm.folder(), [poisoner])
        await until(lambda: rated(victim))
        handle.connect_peer(honest)
        await until(lambda: handle.status().is_seeding)
    assert rated(victim).keys() == {honest[0], poisoner[0]}
    assert rated(victim)[honest[0]] == (1, 0)
    assert rated(victim)[poisoner[0]][0] == 0
    assert victim._service.peer.journal.contexts() == ["bittorrent"]

    await network.settle()
    assert (await later.trust(honest[0], context="bittorrent")).raters == 0
    session = await swarm.session(swarm.host())
    async with Guard(later, session, pop_alerts=True) as guard:
        handle = add(session, content, swarm.folder(), [poisoner, honest])
        await until(lambda: handle.status().is_seeding)
    assert handle.status().total_failed_bytes == 0
    assert "pinned rated it bad (corrupt)" in guard.peers[poisoner[0]].refused


async def test_a_peer_that_no_list_foresaw_is_looked_up_and_thrown_out(swarm, network, session):
    async def unavailable(context):
        raise NetworkError("no block list today")

    content, (_, friend, node) = swarm.content(100_000), network.nodes
    visitor = await swarm.session(host := swarm.host())
    node.pin(friend.id)
    node.blocklist = unavailable
    await friend.report(f"ip:{host}", 0, context="bittorrent")
    assert (await node.blocked(host)).blocked
    async with Guard(node, session, pop_alerts=True):
        handle = add(session, content, swarm.folder(), [])
        await until(lambda: handle.status().state == lt.torrent_status.downloading)
        assert not filtered(session, host)
        address = session.get_settings()["outgoing_interfaces"], session.listen_port()
        add(visitor, content, swarm.folder(), [address])
        await until(lambda: filtered(session, host))


@pytest.mark.parametrize(("min_trust", "let_in"), [(None, 3), (0.1, 3), (0.7, 2)])
async def test_strangers_count_only_with_min_trust(network, session, min_trust, let_in):
    *strangers, node = network.nodes
    addresses = ["203.0.113.7", "203.0.113.8", "203.0.113.9"]
    for stranger in strangers:
        for address in addresses[::2]:
            await stranger.report(address, 0, context="bittorrent")
    node.allow(addresses[2])
    asked = []
    read = node._service.peer.reader.read
    node._service.peer.reader.read = lambda keys, *age: asked.extend(keys) or read(keys, *age)
    async with Guard(node, session, pop_alerts=True, min_trust=min_trust) as guard:
        assert await guard.vet(addresses) == addresses[-let_in:]
        assert filtered(session, addresses[0]) == (let_in < 3)
    assert any(key.name == "ip:203.0.113.8" for key in asked) == (min_trust is not None)


@pytest.mark.parametrize("min_trust", [-0.1, 2, "high"])
async def test_min_trust_must_be_a_trust_value(network, session, min_trust):
    with pytest.raises(InvalidInput, match="min_trust must be a number from 0 to 1"):
        Guard(network.nodes[0], session, min_trust=min_trust)


@pytest.mark.slow
async def test_a_range_is_kept_out_but_for_a_peer_that_took_its_share(swarm, network):
    content, node = swarm.content(12_000_000), network.nodes[0]
    seeder = await swarm.session(swarm.host())
    session = await swarm.session(honest := "127.0.9.2")
    source = add(seeder, content, swarm.folder(), [await swarm.seeder(content)])
    await until(lambda: source.status().is_seeding)
    source.set_upload_limit(2_000_000)
    async with Guard(node, seeder, pop_alerts=True) as guard:
        address = seeder.get_settings()["outgoing_interfaces"], seeder.listen_port()
        add(session, content, swarm.folder(), [address])
        await until(lambda: f"ip:{honest}" in node._service._policy.index.honest)
        for last in (101, 102, 103):
            await node.report(f"127.0.9.{last}", 0, cause="drain")
        await until(lambda: filtered(seeder, "127.0.9.200"))
        assert not (filtered(seeder, honest) or guard.refuses(honest))
        await node.retract("127.0.9.101")
        await until(lambda: not filtered(seeder, "127.0.9.200"))
        for last in (101, 102, 103):
            await node.report(f"127.0.0.{last}", 0, cause="drain")
        assert not (await node.blocked("127.0.0.1")).blocked
    assert honest not in rated(node)


async def test_the_host_keeps_its_alerts_on_its_own_thread(swarm, network, session):
    content, node = swarm.content(300_000), network.nodes[0]
    seeder = await swarm.seeder(content)
    session.apply_settings({"alert_mask": lt.alert_category.status, "alert_queue_size": 777})

    def loop(guard):
        seen, deadline = set(), time.time() + 30
        while "torrent_finished" not in seen and time.time() < deadline:
            session.wait_for_alert(50)
            seen |= {alert.what() for alert in guard.observe(session.pop_alerts())}
        return seen

    async with Guard(node, session) as guard:
        add(session, content, swarm.folder(), [seeder])
        seen = await asyncio.to_thread(loop, guard)
    assert {"add_torrent", "torrent_finished"} <= seen
    assert not seen & {"block_finished", "block_downloading", "piece_finished", "peer_connect"}
    assert rated(node) == {seeder[0]: (1, 0)}
    settings = session.get_settings()
    assert (settings["alert_mask"], settings["alert_queue_size"]) == (lt.alert_category.status, 777)


async def test_the_lists_win_and_the_hosts_filter_stays(network, session):
    node, rules = network.nodes[0], lt.ip_filter()
    await node.report("ip:203.0.113.1", 0, context="bittorrent")
    node.deny("198.51.100.0/24")
    async with Guard(node, session, pop_alerts=True) as guard:
        assert await guard.vet(["203.0.113.1", "::ffff:198.51.100.9", "::1"]) == ["::1"]
        rules.add_rule("198.51.100.5", "198.51.100.6", 1)
        session.set_ip_filter(rules)
        await until(lambda: filtered(session, "198.51.100.9") and filtered(session, "203.0.113.1"))
        node.allow("203.0.113.1")
        node.allow("198.51.100.5")
        await until(lambda: not filtered(session, "203.0.113.1"))
        with pytest.raises(InvalidInput, match="not an IP address"):
            await guard.vet(["example.org"])
    assert session.get_ip_filter().export_filter() == rules.export_filter()


async def test_a_dry_run_only_logs(swarm, network, session, caplog):
    caplog.set_level(logging.INFO, "trustnode.bittorrent")
    content, node = swarm.content(300_000), network.nodes[0]
    poisoner = await swarm.seeder(content, corrupt=1)
    async with Guard(node, session, pop_alerts=True, dry_run=True):
        add(session, content, swarm.folder(), [poisoner])
        await until(lambda: f"would rate ip:{poisoner[0]} bad" in caplog.text)
        assert not filtered(session, poisoner[0])
    assert f"would refuse {poisoner[0]}" in caplog.text
    assert rated(node) == {}


async def test_every_spelling_of_an_address_has_one_record(network, session):
    node = network.nodes[0]
    node.deny("203.0.113.7")
    denied = ["203.0.113.7:6881", "203.000.113.007", "\ufeff203.0.113.7", "[::ffff:203.0.113.7]:1"]
    others = ["[2001:DB8::1]:6881", "ip:2001:db8:0::1"]
    async with Guard(node, session, pop_alerts=True) as guard:
        assert await guard.vet(denied + others) == others
        assert all(map(guard.refuses, denied))
        for text in ("203.0.113.0/24", "203.0.113.0-203.0.113.255", 10**5000):
            with pytest.raises(InvalidInput, match="not an IP address"):
                await guard.vet([text])
    assert guard.peers.keys() == {"203.0.113.7", "2001:db8::1"}


async def test_long_lists_are_read_and_applied_off_the_loop(network, swarm, monkeypatch):
    session = await swarm.session(swarm.host())
    node = network.nodes[0]
    node.deny("198.51.100.0/24")
    threads = {}

    def noting(name, work):
        def noted(*arguments):
            threads.setdefault(name, set()).add(threading.current_thread())
            return work(*arguments)

        return noted

    session.get_ip_filter = noting("get", session.get_ip_filter)
    session.set_ip_filter = own = noting("set", session.set_ip_filter)
    monkeypatch.setattr(gate, "layers", noting("layers", gate.layers))
    async with Guard(node, session, pop_alerts=True):
        assert lt.session.get_ip_filter(session).access("198.51.100.9")
    assert threads.keys() == {"get", "set", "layers"}
    assert threading.current_thread() not in set().union(*threads.values())
    assert session.set_ip_filter is own


async def test_a_guard_that_is_cancelled_as_it_leaves_still_takes_its_rules_out(network, session):
    node = network.nodes[0]
    node.deny("198.51.100.0/24")
    guard = await Guard(node, session, pop_alerts=True).__aenter__()
    leaving = asyncio.create_task(guard.__aexit__(None, None, None))
    await asyncio.sleep(0)
    assert leaving.cancel()
    await until(lambda: not filtered(session, "198.51.100.9"))


@pytest.mark.parametrize("stopped", [slice(1, None), slice(None)], ids=["its peers", "the node"])
async def test_downloads_go_on_when_the_overlay_is_down(swarm, network, session, stopped):
    content, node = swarm.content(300_000), network.nodes[0]
    seeder = await swarm.seeder(content)
    async with Guard(node, session, pop_alerts=True):
        for one in network.nodes[stopped]:
            await network.crash(one)
        handle = add(session, content, swarm.folder(), [seeder])
        await until(lambda: handle.status().is_seeding)
    if network.nodes:
        assert rated(node) == {seeder[0]: (1, 0)}


async def test_a_recheck_rates_nobody_again(swarm, network, session):
    content, node = swarm.content(300_000), network.nodes[0]
    seeder, folder = await swarm.seeder(content), swarm.folder()
    async with Guard(node, session, pop_alerts=True) as guard:
        handle = add(session, content, folder, [seeder])
        await until(lambda: handle.status().is_seeding and content.is_intact_in(folder))
        await guard.flush()
        before = guard.peers[seeder[0]].good_bytes
        handle.force_recheck()
        await until(lambda: handle.status().is_seeding)
    assert guard.peers[seeder[0]].good_bytes == before >= 300_000
