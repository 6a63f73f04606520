"""Unblock answers the ban at hand, and no other."""

from asyncio import sleep

import pytest

from protocols.limits import DAY
from tests.overlay.simulation import simulated

HOST = "ip:45.9.0.1"


async def is_blocked(node):
    """The list is asked first, as a watcher does."""
    listed = HOST in [ruling.subject for ruling in await node.blocklist()]
    assert (await node.blocked(HOST)).blocked == listed
    return listed


async def unblocked(net, **how):
    me, friend, other = await net.grow(3)
    me.pin(friend.id)
    me.pin(other.id)
    await friend.report(HOST, 0, **how)
    ban = await me.blocked(HOST)
    assert (await me.unblock(HOST))["overruled"]["basis"] == "pinned"
    await sleep(5)
    assert not await is_blocked(me)
    assert [entry.expires for entry in me.lists] == [ban.until]
    return me, friend, other


@simulated
async def test_it_lapses_with_the_ban(net):
    me, _, _ = await unblocked(net)
    net.elapsed += 7 * DAY
    assert (await is_blocked(me), len(me.lists)) == (False, 1)
    net.elapsed += DAY
    assert (await is_blocked(me), me.lists) == (False, [])


@simulated
async def test_it_lasts_as_a_lasting_ban_does(net):
    me, friend, _ = await unblocked(net, lasting=True)
    await net.stop(me)
    net.elapsed += 40 * DAY
    me = await net.restart(me)
    assert not await is_blocked(me)
    await friend.retract(HOST)
    assert (await is_blocked(me), me.lists) == (False, [])


@pytest.mark.parametrize("accuser", [0, 1, 2], ids=["we", "the same friend", "another"])
@simulated
async def test_a_new_accusation_ends_it(net, accuser):
    nodes = await unblocked(net)
    await nodes[accuser].report(HOST, 0, context="bittorrent", cause="drain")
    assert (await is_blocked(nodes[0]), nodes[0].lists) == (True, [])


@simulated
async def test_it_is_no_recommendation_and_stops_no_detector(net):
    me, _, _ = await unblocked(net)
    assert (await me.blocked(HOST)).listed is (await me.trust(HOST)).listed is None
    assert await me.choose([HOST, "ip:45.9.0.2"]) != HOST


@simulated
async def test_an_outage_does_not_end_it(net):
    me, _, _ = await unblocked(net)
    net.partition([me])
    await sleep(60)
    assert (await is_blocked(me), len(me.lists)) == (False, 1)


@simulated
async def test_over_a_range_it_ends_with_the_range(net):
    me = await net.add()
    me.deny("45.9.0.0/24")
    await me.unblock(HOST)
    assert not await is_blocked(me)
    me.unlist("45.9.0.0/24")
    assert (await is_blocked(me), me.lists) == (False, [])


@simulated
async def test_an_exemption_that_a_release_made_for_ever_becomes_one(net):
    me, friend = await net.grow(2)
    me.pin(friend.id)
    await friend.report(HOST, 0)
    for host in (HOST, "ip:45.9.0.2"):
        me.allow(host, note="unblocked by hand")
    me.allow("ip:45.9.0.3")
    assert not await is_blocked(me)
    assert [entry.target for entry in me.lists] == [HOST, "ip:45.9.0.3"]
    await me.report(HOST, 0)
    assert await is_blocked(me)
