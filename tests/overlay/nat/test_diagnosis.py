"""Where nothing works, `status` says which case it is, and what somebody can do."""

from asyncio import sleep

import pytest

from overlay.addresses import show
from overlay.nat.port_mapping import NO_PUBLIC_ADDRESS, NO_ROUTER
from tests.overlay.dht.homes import Home
from tests.overlay.membership.community import founder, guest, guest_of
from tests.overlay.nat.memory_dht import MemoryDht
from tests.overlay.simulation import simulated
from tests.waiting import until


def problem(node):
    return node.status()["problem"] or ""


@pytest.mark.parametrize(
    ("random", "inviter_reads", "guest_reads"),
    [
        ((True, True), "both are behind NATs that pick random", "both are behind NATs that pick"),
        ((True, False), "this node's NAT picks random", "that node's NAT picks random"),
    ],
)
@simulated
async def test_both_sides_learn_whose_nat_is_in_the_way(net, random, inviter_reads, guest_reads):
    dht = MemoryDht(net)
    homes = [dht.home(symmetric=one) for one in random]
    inviter = await dht.node(home=homes[0], network_key="sesame")
    node = await dht.node(home=homes[1], invitation=await inviter.invite(anywhere=True))
    await sleep(2)
    assert "looks for a member" in problem(node) and "bootstrap" not in problem(node)
    await until(lambda: inviter_reads in problem(inviter), 300, every=1)
    await until(lambda: guest_reads in problem(node), 300, every=1)
    for one, other in ((inviter, homes[1]), (node, homes[0])):
        assert other.public in problem(one) and "UPnP" in problem(one)
        assert one.status()["advice"] in problem(one)


@simulated
async def test_a_dht_that_is_out_of_reach_is_named(net):
    dht = MemoryDht(net)
    dht.is_up = False
    inviter = await dht.node(network_key="sesame")
    node = await dht.node(invitation=await inviter.invite(anywhere=True))
    await sleep(60)
    assert all("DHT does not answer" in problem(one) for one in (inviter, node))


@pytest.mark.parametrize(
    ("cause", "remedy"), [(NO_ROUTER, "turn on UPnP"), (NO_PUBLIC_ADDRESS, "double NAT")]
)
@simulated
async def test_a_router_that_opens_no_port_is_named_to_inviter_and_guest(net, cause, remedy):
    home = await Home(net).found()
    home.node.peer.port_mapping._tell(None, cause)
    invited = await home.node.invitation()
    (warning,) = invited["warnings"]
    assert invited["addresses"] == [show(home.inside)]
    assert "are private" in warning and cause in warning and "--anywhere" in warning
    assert cause in problem(home.node) and remedy in problem(home.node)
    other = await Home(net).join(invited["invite"])
    assert "those are private addresses" in problem(other.node)


@simulated
async def test_a_guest_and_a_member_learn_that_nobody_is_online(net):
    first = await founder(net)
    member, invitation = await guest_of(net, first), await first.invite()
    await net.stop(first)
    await net.kill(member)
    member = await net.restart(member, bootstrap=[], listen=member.address)
    assert "no other member answers" in problem(member)
    await net.stop(member)
    late = await guest(net, invitation, listen=Home(net).nat.listen)
    assert "network key" not in problem(late)
    assert "no member answers at the invitation's addresses" in problem(late)


@simulated
async def test_a_node_that_works_has_advice_and_no_problem(net):
    first = await founder(net)
    second = await guest_of(net, first)
    home = await Home(net, symmetric=True).join(await first.invite())
    await sleep(30)
    expected = {"reachable": True, "advice": None, "problem": None, "mapped_address": None}
    assert all(expected.items() <= node.status().items() for node in (first, second))
    status = home.node.status()
    assert (status["reachable"], status["problem"]) == (False, None)
    assert "random ports" in status["advice"] and "forward UDP port 7468" in status["advice"]
    home.map(9000)
    del home.nat.forwards[9000]
    await sleep(30)
    assert "this machine's firewall" in home.node.status()["advice"]
    home.map(9001)
    await sleep(5)
    assert (expected | {"mapped_address": show(home.outside)}).items() <= home.node.status().items()
