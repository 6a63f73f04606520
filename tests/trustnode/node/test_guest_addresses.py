"""An invitation names the addresses at which a guest can join, and warns if there may be none."""

from asyncio import sleep

import pytest

from overlay.addresses import show
from tests.overlay.dht.homes import Home, share
from tests.overlay.membership.community import founder, guest_of
from tests.overlay.simulation import simulated
from trustnode import InvalidInput
from trustnode.node.guest_addresses import machine_addresses


async def invited(node, **terms):
    made = await node.invitation(**terms)
    return made["addresses"], made["warnings"]


@pytest.mark.parametrize(
    ("wildcard", "ips", "chosen"),
    [
        ("0.0.0.0", ["127.0.0.1", "10.0.0.2", "45.0.0.1", "2a01::1"], ["45.0.0.1"]),
        ("0.0.0.0", ["127.0.0.1", "169.254.0.2", "10.0.0.2"], ["10.0.0.2"]),
        ("0.0.0.0", ["127.0.0.1"], ["127.0.0.1"]),
        ("::", ["2a01::1", "45.0.0.1"], ["45.0.0.1", "2a01::1"]),
        ("::", ["2a01::1", "2a01::2", "10.0.0.2"], ["2a01::1", "10.0.0.2"]),
    ],
)
def test_a_wildcard_stands_for_the_addresses_that_reach_far(monkeypatch, wildcard, ips, chosen):
    monkeypatch.setattr("trustnode.node.guest_addresses.interface_ips", lambda: ips)
    assert machine_addresses((wildcard, 9)) == [(ip, 9) for ip in chosen]


@simulated
async def test_a_guest_joins_through_another_mapped_port_while_its_inviter_is_off(net):
    first = await Home(net).found()
    first.map(9000)
    assert await invited(first.node) == ([show(first.outside), show(first.inside)], [])
    second = await Home(net, symmetric=True).join(await first.node.invite())
    second.map(9001)
    await sleep(20)
    made = await first.node.invitation()
    assert made["addresses"] == list(map(show, [first.outside, first.inside, second.outside]))
    await net.stop(first.node)
    third = await Home(net, symmetric=True).join(made["invite"])
    await sleep(15)
    await share(second, third)


@simulated
async def test_members_that_nobody_can_call_are_not_offered(net):
    first = await Home(net).found()
    second = await Home(net).join_by_calls(first)
    await sleep(30)
    for home in (first, second):
        addresses, (warning,) = await invited(home.node)
        assert addresses == [show(home.inside)] and "are private" in warning


@simulated
async def test_a_server_that_is_off_is_offered_with_a_warning(net):
    first = await founder(net)
    home = await Home(net).join(await first.invite())
    await sleep(10)
    assert await invited(home.node) == ([first.address], [])
    await net.stop(first)
    await sleep(1)
    addresses, (warning,) = await invited(home.node)
    assert addresses == [show(home.inside), first.address] and "No member is known" in warning


@simulated
async def test_an_expelled_member_is_not_offered(net):
    first = await founder(net)
    expelled = await guest_of(net, first)
    node = await guest_of(net, first)
    await first.expel(expelled.id)
    await sleep(30)
    assert await invited(node) == ([node.address, first.address], [])


@simulated
async def test_a_refused_address_leaves_no_ticket(net):
    node = await founder(net, client=True)
    for addresses in ([], ["0.0.0.0:9"], [f"a.example:{port}" for port in range(1, 10)]):
        with pytest.raises(InvalidInput):
            await node.invite(addresses=addresses)
    assert not node.peer.membership.community.tickets
