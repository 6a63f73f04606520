"""With the managers out of reach, the last known rulings stand until they lapse."""

from asyncio import sleep

import pytest

from protocols.limits import DAY
from tests.overlay.simulation import peer, simulated

X, Y, HOST = "ip:203.0.113.7", "ip:203.0.113.8", "ip:2001:db8:1:2::/64"


async def cut_off_after_asking(net):
    """A client that has listed a friend's three bans, and has restarted with nobody in reach."""
    friend, _ = await net.grow(2)
    me = await net.add(client=True)
    me.pin(friend.id)
    for subject in (X, Y, HOST):
        await friend.report(subject, 0, context="bittorrent")
    await sleep(3)
    assert [ruling.complete for ruling in await me.blocklist()] == [True] * 3
    await net.kill(me)
    net.partition(net.nodes)
    return await net.restart(me, client=True), friend


async def listed(node):
    return [ruling.subject for ruling in await node.blocklist()]


@simulated
async def test_they_outlast_a_restart_say_that_they_are_stale_and_lapse(net):
    me, _ = await cut_off_after_asking(net)
    net.elapsed += 7 * DAY
    rulings = [*await me.blocklist(), await me.blocked(X), await me.blocked("2001:db8:1:2::9")]
    assert [ruling.subject for ruling in rulings[:3]] == [X, Y, HOST]
    for ruling in rulings:
        assert (ruling.blocked, ruling.complete) == (True, False)
        assert ruling.reason.startswith("1 rater that you pinned rated it bad")
        assert "(stale" in ruling.reason
    assert not (await me.blocked(X, at=net.now() + 100 * DAY)).blocked
    assert await listed(me) == [X, Y, HOST]
    net.elapsed += 0.6 * DAY
    assert await listed(me) == []


@simulated
async def test_the_user_still_overrules_them(net):
    me, friend = await cut_off_after_asking(net)
    me.allow(X)
    await me.report(Y, 1, context="bittorrent")
    assert await listed(me) == [HOST]
    me.unpin(friend.id)
    assert await listed(me) == []


@simulated
async def test_a_complete_answer_ends_one(net):
    me, friend = await cut_off_after_asking(net)
    for _ in range(3):
        await friend.report(X, 1, context="bittorrent")
    net.heal()
    await sleep(40)
    assert await listed(me) == [Y, HOST]
    await net.kill(me)
    net.partition(net.nodes)
    assert await listed(await net.restart(me, client=True)) == [Y, HOST]


@pytest.mark.parametrize("bootstrap", [[], ["45.9.9.9:7468"]])
@simulated
async def test_a_list_that_was_never_known_is_not_passed_off_as_empty(net, bootstrap):
    node = await net.add(bootstrap=bootstrap)
    whole = await node.block_list()
    assert (whole, whole.stale, whole.unknown) == ([], bool(bootstrap), bool(bootstrap))
    assert (await node.blocked(X)).complete == (not bootstrap)


@simulated
async def test_a_long_list_does_not_wait_for_each_of_its_keys_in_turn(net):
    friend, me = await net.add(), await net.add(client=True)
    me.pin(friend.id)
    for n in range(200):
        await friend.report(f"203.0.113.{n}", 0, context="bittorrent")
    await sleep(3)
    await me.blocklist()
    net.partition([me])
    await sleep(700)
    before = peer(me).stats.lookups
    assert len(await me.blocklist()) == 200
    assert peer(me).stats.lookups - before < 40
