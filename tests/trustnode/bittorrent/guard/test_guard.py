"""The guard in an application of its own, which knows nothing of `vet`."""

import asyncio
import logging
import threading

import libtorrent as lt
import pytest

from tests.trustnode.api.served import served
from tests.trustnode.bittorrent.guard.hosting import add, filtered, rated
from tests.waiting import until, wait_until
from trustnode import InvalidInput, NetworkError, Node
from trustnode.bittorrent import Guard, ban_cache
from trustnode.blocklists import block_list
from trustnode.remote import AsyncRemoteNode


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
    assert (await rated(victim)).keys() == {honest[0], poisoner[0]}
    assert (await rated(victim))[honest[0]] == (1, 0)
    assert (await rated(victim))[poisoner[0]][0] == 0
    assert {rating["context"] for rating in await victim.ratings()} == {"bittorrent"}

    await network.settle()
    assert (await later.trust(honest[0], context="bittorrent")).raters == 0
    session = await swarm.session(swarm.host())
    async with Guard(later, session, pop_alerts=True) as guard:
        handle = add(session, content, swarm.folder(), [poisoner, honest])
        await until(lambda: handle.status().is_seeding)
    assert handle.status().total_failed_bytes == 0
    assert "pinned rated it bad (corrupt)" in guard.peers[poisoner[0]].refused


async def test_what_the_node_blocks_is_in_the_filter_once_entering_or_vet_returns(network, session):
    _, friend, node = network.nodes
    node.pin(friend.id)
    await friend.report("203.0.113.7", 0, context="bittorrent")
    await network.settle()
    assert (await node.blocked("203.0.113.7")).blocked
    async with Guard(node, session, pop_alerts=True) as guard:
        assert filtered(session, "203.0.113.7")
        assert await guard.vet(["198.51.100.5"]) == ["198.51.100.5"]
        await node.report("198.51.100.5", 0, context="bittorrent")
        assert await guard.vet(["198.51.100.5"]) == []
        assert filtered(session, "198.51.100.5")


async def test_a_guard_that_is_entered_twice_at_once_runs_once(network, session):
    guard = Guard(network.nodes[0], session, pop_alerts=True, drain=True)
    results = await asyncio.gather(guard.__aenter__(), guard.__aenter__(), return_exceptions=True)
    await guard.__aexit__(None, None, None)
    assert [str(one) for one in results if one is not guard] == ["this guard is already running"]


async def test_a_peer_that_no_list_foresaw_is_looked_up_and_thrown_out(swarm, network, session):
    async def unavailable(context):
        raise NetworkError("no block list today")

    content, (_, friend, node) = swarm.content(100_000), network.nodes
    visitor = await swarm.session(host := swarm.host())
    node.pin(friend.id)
    node.block_list = unavailable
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
    read = node.peer.reader.read
    node.peer.reader.read = lambda keys, *age: asked.extend(keys) or read(keys, *age)
    async with Guard(node, session, pop_alerts=True, min_trust=min_trust) as guard:
        assert await guard.vet(addresses) == addresses[-let_in:]
        assert filtered(session, addresses[0]) == (let_in < 3)
    assert any(key.name == "ip:203.0.113.8" for key in asked) == (min_trust is not None)


async def test_a_peer_that_only_an_expelled_member_distrusted_is_let_in(tmp_path, session):
    address, listen = "203.0.113.7", "127.0.0.1:0"
    async with Node(tmp_path / "me", listen=listen, network_key="k", identity_work=0) as node:
        async with Node(tmp_path / "guest", listen=listen, invitation=await node.invite()) as guest:
            await guest.report(address, 0, context="bittorrent")
        node.unpin(guest.id)  # so that only its trust keeps the peer out
        async with Guard(node, session, pop_alerts=True, min_trust=0.9) as guard:
            assert await guard.vet([address]) == []
            await node.expel(guest.id)
            await until(lambda: not filtered(session, address))
            assert await guard.vet([address]) == [address]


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
    recorded = []

    async def record_honest(hosts, record=node.record_honest):
        await record(hosts)
        recorded.extend(hosts)

    node.record_honest = record_honest
    async with Guard(node, seeder, pop_alerts=True) as guard:
        address = seeder.get_settings()["outgoing_interfaces"], seeder.listen_port()
        add(session, content, swarm.folder(), [address])
        await until(lambda: f"ip:{honest}" in recorded)
        for last in (101, 102, 103):
            await node.report(f"127.0.9.{last}", 0, cause="drain")
        await until(lambda: filtered(seeder, "127.0.9.200"))
        assert not (filtered(seeder, honest) or guard.refuses(honest))
        await node.retract("127.0.9.101")
        await until(lambda: not filtered(seeder, "127.0.9.200"))
        for last in (101, 102, 103):
            await node.report(f"127.0.0.{last}", 0, cause="drain")
        assert not (await node.blocked("127.0.0.1")).blocked
    assert honest not in await rated(node)


async def test_the_application_keeps_its_alerts_on_its_own_thread(swarm, network, session):
    content, node = swarm.content(300_000), network.nodes[0]
    seeder = await swarm.seeder(content)
    session.apply_settings({"alert_mask": lt.alert_category.status, "alert_queue_size": 777})

    def loop(guard):
        seen = set()

        def has_finished():
            seen.update(alert.what() for alert in guard.observe(session.pop_alerts()))
            return "torrent_finished" in seen

        wait_until(has_finished)
        return seen

    async with Guard(node, session) as guard:
        add(session, content, swarm.folder(), [seeder])
        seen = await asyncio.to_thread(loop, guard)
    assert {"add_torrent", "torrent_finished"} <= seen
    assert not seen & {"block_finished", "block_downloading", "piece_finished", "peer_connect"}
    assert await rated(node) == {seeder[0]: (1, 0)}
    settings = session.get_settings()
    assert (settings["alert_mask"], settings["alert_queue_size"]) == (lt.alert_category.status, 777)


async def test_the_lists_win_and_the_applications_filter_stays(network, session):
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


async def test_the_lists_are_in_force_at_once_though_the_block_list_is_late(
    network, session, monkeypatch
):
    monkeypatch.setattr("trustnode.bittorrent.guard.guard.PATIENCE", 0.1)
    node = network.nodes[0]
    node.block_list = lambda context: asyncio.Event().wait()
    node.deny("203.0.113.7")
    async with Guard(node, session, pop_alerts=True) as guard:
        assert filtered(session, "203.0.113.7")
        node.unlist("203.0.113.7")
        assert await guard.vet(["203.0.113.7"]) == ["203.0.113.7"]


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("is_remote", [False, True])
async def test_subscribed_peers_are_refused_until_the_list_is_dropped(
    network, session, tmp_path, monkeypatch, is_long, is_remote
):
    if is_long:
        monkeypatch.setattr(block_list, "SHORT", 0)
    source = node = network.nodes[0]
    (path := tmp_path / "list.txt").write_text("203.0.113.0/24\n")
    await node.subscribe(path)
    node.allow("203.0.113.2")
    addresses = ["203.0.113.1", "203.0.113.2", "203.0.113.3", "203.0.114.1"]

    def in_filter():
        return [filtered(session, address) for address in addresses]

    async with served(node):
        if is_remote:
            source = AsyncRemoteNode(node.data_dir)
            await source.connect()
        async with Guard(source, session, pop_alerts=True, min_trust=0.1) as guard:
            await until(lambda: guard.refuses(addresses[0]))
            assert [guard.refuses(address) for address in addresses] == [True, False, True, False]
            await guard.flush()
            assert any(in_filter()) != is_long
            assert await guard.vet(addresses) == addresses[1::2]
            assert str(path) in guard.peers[addresses[0]].refused
            assert in_filter() == [True, False, True, False]
            await node.unsubscribe(path)
            await until(lambda: not any(in_filter()))


async def test_the_bans_return_after_a_replacement_that_the_guard_cannot_see(network, session):
    node, set_unseen = network.nodes[0], session.set_ip_filter
    node.deny("203.0.113.7")
    async with Guard(node, session, pop_alerts=True):
        set_unseen(lt.ip_filter())
        await until(lambda: filtered(session, "203.0.113.7"))


async def test_a_dry_run_only_logs(swarm, network, session, caplog):
    caplog.set_level(logging.INFO, "trustnode.bittorrent")
    content, node = swarm.content(300_000), network.nodes[0]
    poisoner = await swarm.seeder(content, corrupt=1)
    async with Guard(node, session, pop_alerts=True, dry_run=True):
        add(session, content, swarm.folder(), [poisoner])
        await until(lambda: f"would rate ip:{poisoner[0]} bad" in caplog.text)
        assert not filtered(session, poisoner[0])
    assert f"would refuse {poisoner[0]}" in caplog.text
    assert await rated(node) == {}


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
    monkeypatch.setattr(ban_cache, "listed_by", noting("lists", ban_cache.listed_by))
    async with Guard(node, session, pop_alerts=True):
        assert lt.session.get_ip_filter(session).access("198.51.100.9")
    assert threads.keys() == {"get", "set", "lists"}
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
        assert await rated(node) == {seeder[0]: (1, 0)}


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
