"""Raters that are online give a replaced or restored server what it lacks."""

from asyncio import gather, sleep

import pytest

from overlay.store.backup import back_up, restore
from protocols.records.page import PREFIX
from protocols.wire.messages import StoreRequest
from tests.overlay.simulation import Nat, key_for, peer, simulated

RETRACTED, EARLY, LATE = "ip:45.9.0.1", "ip:45.9.0.2", "ip:45.9.0.3"
TWO_MINUTES = 120


async def bans(node):
    """`blocked` and `blocklist` must agree on them."""
    listed = {ruling.subject for ruling in await node.blocklist()}
    assert listed == {h for h in (RETRACTED, EARLY, LATE) if (await node.blocked(h)).blocked}
    return listed


async def group_with_an_old_backup(net, **settings):
    hub = await net.add()
    rater = await net.add(bootstrap=[hub.address], **settings)
    await sleep(30)
    hub.pin(rater.id)
    for host in (RETRACTED, EARLY):
        await rater.report(host, 0, lasting=True)
    await sleep(5)
    back_up(hub.data_dir, net.directory / "old.zip")
    await rater.retract(RETRACTED)
    await rater.report(LATE, 0)
    await rater.report("shop", 1)
    await rater.vouch("ab" * 20)
    await sleep(5)
    assert await bans(hub) == {EARLY, LATE}
    return hub, rater


async def successor_of(net, hub, restored, **settings):
    await net.kill(hub)
    if restored:
        restore(net.directory / "old.zip", net.directory / "new")
    return await net.add(net.directory / "new", bootstrap=[], **{"listen": hub.address} | settings)


@pytest.mark.parametrize("restored", [False, True])
@pytest.mark.parametrize("behind_nat", [False, True])
@simulated
async def test_an_idle_rater_resends_within_two_minutes(net, restored, behind_nat):
    how = {"listen": Nat(net, ["192.168.1.2"]).listen} if behind_nat else {"client": True}
    hub, rater = await group_with_an_old_backup(net, **how)
    hub = await successor_of(net, hub, restored)
    hub.pin(rater.id)
    await sleep(TWO_MINUTES)
    assert await bans(hub) == {EARLY, LATE}
    assert (await hub.trust("shop")).raters == 1
    assert "ab" * 20 in [friend["rater"] for friend in await hub.friends()]
    assert len(peer(hub).manager.listing(key_for(rater.id, "rater").id).tags) == 4
    assert (await rater.trust("shop")).complete


@simulated
async def test_so_does_one_that_finds_the_new_server_under_its_name(net):
    hub = await net.add()
    net.names["hub.example"] = hub.address.partition(":")[0]
    rater = await net.add(bootstrap=["hub.example:7468"], client=True)
    await rater.report("shop", 1)
    hub = await successor_of(net, hub, False, listen="46.1.1.1:7468")
    net.names["hub.example"] = "46.1.1.1"
    await sleep(TWO_MINUTES)
    assert (await hub.trust("shop")).raters == 1
    assert (await rater.trust("shop")).complete


@simulated
async def test_and_one_that_was_away_meanwhile(net):
    hub, rater = await group_with_an_old_backup(net, client=True)
    await net.stop(rater)
    hub = await successor_of(net, hub, restored=True)
    await net.restart(rater, client=True)
    await sleep(10)
    assert await bans(hub) == {EARLY, LATE}


@simulated
async def test_a_member_keeps_a_retraction_that_the_server_has_lost(net):
    hub, rater = await group_with_an_old_backup(net, client=True)
    member = await net.add(client=True)
    member.pin(rater.id)
    assert await bans(member) == {EARLY, LATE}
    await gather(net.stop(rater), net.stop(member))
    hub = await successor_of(net, hub, restored=True)
    assert await bans(await net.restart(member, client=True)) == {EARLY, LATE}
    await sleep(10)
    assert await bans(hub) == {EARLY, LATE}


@simulated
async def test_the_only_server_gets_its_own_later_ratings_back_from_a_friend(net):
    hub, member = await net.add(), await net.add(client=True)
    member.pin(hub.id)
    for host in (RETRACTED, EARLY):
        await hub.report(host, 0, lasting=True)
    back_up(hub.data_dir, net.directory / "old.zip")
    await hub.retract(RETRACTED)
    await hub.report(LATE, 0, cause="drain")
    assert await bans(member) == {EARLY, LATE}
    hub = await successor_of(net, hub, restored=True)
    await sleep(TWO_MINUTES)
    assert await bans(hub) == {EARLY, LATE}
    await hub.retract(EARLY)
    await net.stop(member)
    assert await bans(await net.restart(member, client=True)) == {LATE}
    assert [(one["subject"], one["cause"]) for one in await hub.ratings()] == [(LATE, "drain")]


@simulated
async def test_a_client_that_becomes_the_server_serves_its_own_ratings(net):
    hub, rater = await group_with_an_old_backup(net, client=True)
    await net.stop(hub)
    await net.stop(rater)
    rater = await net.restart(rater, bootstrap=[])
    member = await net.add(client=True)
    await sleep(10)
    assert (await member.trust("shop")).raters == 1


@simulated
async def test_a_server_that_only_restarts_is_sent_no_statement(net):
    hub = await net.add()
    rater = await net.add(client=True)
    await gather(*(rater.report(f"shop-{n}", 1) for n in range(150)))
    await sleep(10)
    await net.kill(hub)
    hub = await net.restart(hub, listen=hub.address)
    stored = []
    peer(hub).rpc.handle_later(
        StoreRequest, lambda _, request, respond: stored.extend(request.records)
    )
    await sleep(TWO_MINUTES)
    statements = [raw for raw in stored if not raw.startswith(PREFIX)]
    assert (hub.status()["clients"], statements) == (1, [])


@pytest.mark.slow
@simulated
async def test_ten_thousand_bans_come_back_in_time(net):
    hub = await net.add()
    rater = await net.add(client=True)
    hosts = [f"ip:46.0.{n >> 8}.{n & 255}" for n in range(10_000)]
    await rater.import_ratings([{"subject": host, "score": 0} for host in hosts])
    while rater.status()["outbox"] or peer(rater).rater.bulletin.is_due:
        await sleep(10)
    hub = await successor_of(net, hub, restored=False)
    hub.pin(rater.id)
    await sleep(TWO_MINUTES)
    assert len(await hub.blocklist()) == len(hosts)
    assert all(peer(hub).store.replicas.get(key_for(host).id, rater.id) for host in hosts)
