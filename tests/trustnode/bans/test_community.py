"""Following a community on the simulated network: what arrives, how soon, and what is sent."""

from asyncio import sleep

import pytest

from protocols.limits import DAY
from protocols.records.keys import make_key, news_key
from protocols.records.opinions import Opinion
from protocols.records.page import FRONT, sign_page
from protocols.wire.messages import NewsReply, NewsRequest, PingRequest
from tests.overlay import hostile
from tests.overlay.simulation import peer, simulated
from tests.protocols.bans.swarm import X, scattered
from tests.trustnode.bans.test_following import follower, listed, record
from tests.waiting import until
from trustnode import InvalidInput


async def seconds_until(net, node, subject, blocked):
    async def has_arrived():
        return (await node.blocked(subject)).blocked == blocked

    began = net.now()
    await until(has_arrived, seconds=600, every=0.1)
    return net.now() - began


async def absent_members(net, hub, count):
    """They have each published one ban, and are off."""
    for host in scattered(count):
        member = net.identity()
        opinions = {("bittorrent", host): Opinion(int(net.now()), 0, 1, "drain")}
        page = sign_page(member, "main", FRONT[0], net.now(), opinions)
        await peer(hub).dht.store(make_key("main", "front", member.name), [page])
        hub.parts.friends.set_vouch(member.name, True)


def requests_of(node):
    sent, request = [], peer(node).rpc.request
    peer(node).rpc.request = lambda to, op, *rest: sent.append(type(op)) or request(to, op, *rest)
    return sent


def news_managers(net):
    position = int.from_bytes(news_key("main").id)
    servers = [node for node in net.nodes if not node.peer.config.client]
    return sorted(servers, key=lambda node: int(node.id, 16) ^ position)[:8]


@pytest.mark.parametrize(
    ("servers", "members"), [(1, 90), (12, 45), pytest.param(30, 1000, marks=pytest.mark.slow)]
)
@simulated
async def test_every_member_is_heard_within_five_seconds_and_none_is_polled(net, servers, members):
    net.delay = 0.02, 0.08
    hub, *_ = await net.grow(servers)
    member = await net.add(client=True)
    await hub.vouch(member.id)
    await absent_members(net, hub, members)
    await sleep(5)
    me = await follower(net, hub)
    await sleep(members / 10 + 5)
    assert await listed(me) == set(scattered(members))
    assert {ruling.complete for ruling in await me.blocklist()} == {True}
    await member.report(X, 0, cause="drain")
    assert await seconds_until(net, me, X, True) < 5
    await member.retract(X)
    assert await seconds_until(net, me, X, False) < 5
    sent = requests_of(me)
    await sleep(60)
    assert len(sent) - sent.count(PingRequest) < 60 + 100


@simulated
async def test_a_ruling_sends_nothing(net):
    friend, *_ = await net.grow(3)
    me = await follower(net, friend)
    await friend.report(X, 0)
    assert (await me.blocked(X)).blocked
    await sleep(0.3)
    sent, began = requests_of(me), net.now()
    for host in scattered(200):
        assert not (await me.blocked(host)).blocked
        await me.record_honest([host])
    assert (await me.report(X, 1, private=True)).replicas == 0
    assert (sent, net.now()) == ([], began)


@pytest.mark.parametrize("fault", ["withhold", "stall", "die"])
@simulated
async def test_three_bad_managers_of_the_news_only_delay_it(net, fault):
    await net.grow(12)
    friend = await net.add(client=True)
    me = await follower(net, friend)
    await sleep(20)
    me.parts.bans.following._sweep = lambda: None
    for node in news_managers(net)[:3]:
        if fault == "withhold":
            hostile.answer(node, NewsRequest, NewsReply(0, True, []))
        else:
            hostile.ignore(node, NewsRequest)
        if fault == "die":
            await net.kill(node)
    for host in scattered(4):
        await friend.report(host, 0)
        assert await seconds_until(net, me, host, True) < 5


@simulated
async def test_a_member_whose_identities_keep_announcing_holds_up_no_other(net, monkeypatch):
    monkeypatch.setattr("trustnode.node.bans.following._READS_AT_ONCE", 4)
    monkeypatch.setattr("trustnode.node.bans.following._READS_OF_ONE_BRANCH", 1)
    hub, member, liar = await net.grow(3)
    for rater in (member, liar):
        await hub.vouch(rater.id)
    sybils = [f"{n:040x}" for n in range(1, 101)]
    for sybil in sybils:
        liar.parts.friends.set_vouch(sybil, True)
    me = await follower(net, hub)
    await sleep(30)
    await listed(me)
    net.delay = 0.1, 0.15
    for sybil in sybils:
        peer(me).news.on_change(sybil)
    await member.report(X, 0)
    assert await seconds_until(net, me, X, True) < 5


@simulated
async def test_a_change_that_was_never_announced_is_found_by_the_sweep(net):
    friend, _ = await net.grow(2)
    me = await follower(net, friend)
    await listed(me)
    peer(friend).news.announce = lambda: sleep(0, True)
    await friend.report(X, 0)
    assert await seconds_until(net, me, X, True) < 10


@simulated
async def test_news_that_died_with_the_only_server_is_not_lost(net):
    hub = await net.add()
    friend = await net.add(client=True)
    me = await follower(net, friend)
    await listed(me)
    me.parts.bans.following._sweep = lambda: None
    net.partition([me])
    await friend.report(X, 0)
    await net.kill(friend, hub)
    net.heal()
    await net.restart(hub, listen=hub.address)
    assert await seconds_until(net, me, X, True) < 60


@simulated
async def test_a_flood_that_came_while_we_were_off_stays_held_until_it_is_accepted(
    net, monkeypatch
):
    monkeypatch.setattr("protocols.bans.floods.DAILY", 20)
    monkeypatch.setattr("protocols.bans.floods.TRICKLE", 1)
    await net.grow(2)
    friend = await net.add(client=True)
    me = await follower(net, friend)
    await sleep(5)
    await net.stop(me)
    for number, host in enumerate(scattered(50)):
        await record(friend, [host], 0, at=net.now() - number * 3600 * 3)
    await sleep(5)
    for accepts, expected in ((False, 20), (True, 20), (False, 50)):
        me = await net.restart(me, client=True)
        assert len(await listed(me)) == expected
        assert [one["held"] for one in await me.friends()] == [50 - expected]
        assert not accepts or await me.accept(friend.id) == 30
        await net.stop(me)


@simulated
async def test_honest_hosts_and_buried_praise_outlast_a_restart(net):
    me, shield, friend = await net.grow(3)
    abusers = [f"ip:203.0.113.{last}" for last in (1, 2, 3)]
    await record(shield, abusers, 1, at=net.now() - DAY)
    await sleep(5)
    await record(shield, scattered(500), 1)
    await shield.report(scattered(1, 1)[0], 1)
    await friend.report(scattered(1, 1)[0], 0)
    await sleep(30)
    for rater in (shield, friend):
        me.pin(rater.id)
    assert await listed(me) == set()
    await me.record_honest([X])
    for host in abusers:
        await me.report(host, 0, cause="drain")
    await sleep(2)
    await net.stop(me)
    me = await net.restart(me)
    hosts = scattered(1, 1)[0], "203.0.113.8", X
    assert [(await me.blocked(host)).blocked for host in hosts] == [True, True, False]


@simulated
async def test_a_vouch_for_which_there_is_no_room_is_refused(net, monkeypatch):
    monkeypatch.setattr("trustnode.node.friends.MAX_VOUCHES", 1)
    hub = await net.add()
    for _ in range(2):
        await hub.vouch("a" * 40)
    with pytest.raises(InvalidInput, match="room for 1 vouches"):
        await hub.vouch("b" * 40)


@simulated
async def test_a_friends_friend_is_no_stranger_to_vantage(net):
    hub, member = await net.grow(2)
    await hub.vouch(member.id)
    await member.report(X, 0)
    (counted,) = (await (await follower(net, hub)).trust(X)).explanation["counted"]
    assert (counted["tied"], counted["reason"]) == (True, "your friends vouch for it")
