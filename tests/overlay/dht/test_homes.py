"""Members behind NAT go on sharing with no reachable machine, and find each other after a move."""

from asyncio import sleep
from itertools import combinations

import pytest

from overlay.addresses import show
from overlay.limits import LOST_FOR
from protocols.limits import DAY, HOUR
from tests.overlay.dht.homes import Home, roles, share
from tests.overlay.membership.community import founder, guest_of, until
from tests.overlay.simulation import PORT, simulated

FIVE_MINUTES = 300


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


async def with_no_open_port(net, size=3):
    first = await Home(net).found()
    homes = [first, *[await Home(net).join_by_calls(first) for _ in range(size - 1)]]
    await until(lambda: all(a.lists(b) and b.lists(a) for a, b in combinations(homes, 2)), 200)
    return homes


async def around_one_port(net, *kinds, port=PORT, **kind):
    first = await Home(net, **kind).found()
    first.map(port)
    invitation = await first.node.invite(uses=9, addresses=[show(first.outside)])
    homes = [first, *[await Home(net, **kind).join(invitation) for kind in kinds]]
    await until(lambda: roles(*homes) == "S" + "c" * len(kinds), 15)
    await sleep(10)
    return homes


async def be_away(net, home, how):
    await (net.kill if how == "killed" else net.stop)(home.node)


@simulated
async def test_homes_that_only_the_founder_met_link_up_and_all_serve(net):
    homes = await with_no_open_port(net)
    await sleep(100)
    assert roles(*homes) == "SSS"
    assert {home.node.peer.known_peers.is_stranded for home in homes} == {True}
    assert {home.node.status()["problem"] for home in homes} == {None}
    await share(*homes)


@pytest.mark.parametrize("how", ["killed", slow("stopped")])
@pytest.mark.parametrize("port", [False, True])
@simulated
async def test_the_rest_share_while_the_founder_is_off_and_it_finds_them_again(net, port, how):
    first, *rest = await (around_one_port(net, {}, {}) if port else with_no_open_port(net))
    await share(first, *rest)
    await be_away(net, first, how)
    await sleep(60)
    assert roles(*rest) == "SS"
    await share(*rest)
    for home in rest:
        await net.stop(home.node)
    net.elapsed += 8 * DAY
    for home in rest:
        await home.start()
        await sleep(20)
    await share(*rest)
    await first.start()
    await sleep(60)
    assert roles(first, *rest) == ("Scc" if port else "SSS")
    await share(first, *rest)


@pytest.mark.slow
@simulated
async def test_a_founder_that_is_no_longer_missed_is_still_called(net, monkeypatch):
    monkeypatch.setattr("overlay.limits.LOST_FOR", LOST_FOR / 168)
    first, *rest = await with_no_open_port(net)
    for home in rest:
        home.node.peer.config.bootstrap = ()
    await net.kill(first.node)
    await sleep(HOUR + 100)
    assert not any(home.node.peer.table.lost for home in rest)
    assert {home.node.status()["problem"] for home in rest} == {None}
    await share(*rest)
    await first.start()
    await sleep(30)
    await share(first, *rest)


@simulated
async def test_a_guest_joins_through_any_member_while_the_founder_is_off(net):
    first, second, third = await with_no_open_port(net)
    await net.kill(first.node)
    await sleep(30)
    fourth = await Home(net).join_by_calls(second)
    await until(lambda: fourth.lists(third))
    await share(second, third, fourth)


@pytest.mark.parametrize("kind", [{}, {"symmetric": True}])
@pytest.mark.parametrize("port", [PORT, 9000])
@simulated
async def test_a_mapped_port_makes_a_server_of_a_client_at_once(net, kind, port):
    first, second, third = await around_one_port(net, kind, {"symmetric": True})
    second.map(port)
    await until(lambda: first.lists(second) == third.lists(second) == second.outside, 40)
    assert second.node.peer.reachability.proven_at == second.outside
    await net.kill(first.node)
    await sleep(30)
    assert roles(second, third) == "Sc"
    await share(second, third)


@simulated
async def test_a_caller_that_an_earlier_run_let_in_does_not_keep_it_a_server(net):
    first, second = await around_one_port(net, {})
    third = Home(net)
    third.nat.leave(third.inside, second.outside)
    await third.join(await first.node.invite())
    assert await second.node.peer.doorkeeper.call(third.outside)
    await until(lambda: roles(first, second, third) == "Scc")


@simulated
async def test_a_mapping_that_does_not_work_makes_no_server(net):
    first, second = await around_one_port(net, {})
    second.map(9000)
    second.nat.forwards.clear()
    await sleep(60)
    assert roles(first, second) == "Sc" and not first.lists(second)


@simulated
async def test_the_founder_steps_down_for_a_mapped_port_and_up_when_it_goes(net):
    first, second, third = homes = await with_no_open_port(net)
    await sleep(100)
    second.map()
    await until(lambda: roles(*homes) == "cSc")
    await share(*homes)
    second.unmap()
    await sleep(30)
    await share(*homes)
    await net.kill(second.node)
    await sleep(60)
    await share(first, third)


@simulated
async def test_two_that_cannot_link_share_through_a_third(net):
    first = await Home(net).found()
    others = [await Home(net).join_by_calls(first) for _ in range(2)]
    apart = {home.nat.public for home in others}
    net.blocked = lambda source, target: {source[0], target[0]} == apart
    await sleep(100)
    assert not others[0].lists(others[1])
    await share(first, *others)
    assert {home.node.status()["problem"] for home in (first, *others)} == {None}


@simulated
async def test_a_client_serves_for_a_member_that_cannot_reach_its_server(net):
    first, second = await around_one_port(net, {})
    third = Home(net)
    apart = {first.nat.public, third.nat.public}
    net.blocked = lambda source, target: {source[0], target[0]} == apart
    await third.join_by_calls(second)
    await sleep(60)
    assert roles(first, second, third) == "SSS"
    await share(first, second, third)
    net.heal()
    await until(lambda: roles(first, second, third) == "Scc", 200)


@simulated
async def test_a_router_that_lets_in_any_port_of_a_known_host_takes_a_random_port_guest(net):
    first = await Home(net, lenient=True).found()
    homes = [first, await Home(net).join_by_calls(first)]
    homes.append(await Home(net, symmetric=True).join_by_calls(first))
    await sleep(200)
    await share(*homes)


@simulated
async def test_neighbours_that_met_outside_share_when_their_line_is_down(net):
    first, second = await around_one_port(net, {})
    third = await second.neighbour().join(await first.node.invite(addresses=[show(first.outside)]))
    await sleep(60)
    assert roles(first, second, third) == "Scc"
    net.blocked = lambda source, target: second.nat.public in (source[0], target[0])
    await sleep(60)
    assert second.lists(third) == third.inside
    await share(second, third)
    net.heal()
    await until(lambda: roles(first, second, third) == "Scc", 100)
    await sleep(5)  # in which the peers learn of the last change
    await share(first, second, third)


@pytest.mark.parametrize("idle", [0, slow(HOUR + 100)])
@simulated
async def test_a_server_that_moves_is_found_through_another(net, idle):
    first, second, third = homes = await around_one_port(net, {}, {"symmetric": True})
    second.map()
    await sleep(30 + idle)
    first.move()
    await until(lambda: second.lists(first) == third.lists(first) == first.outside, FIVE_MINUTES)
    await sleep(30)
    assert {home.node.status()["problem"] for home in homes} == {None}
    await share(*homes)


@pytest.mark.parametrize("restart", [False, True])
@simulated
async def test_the_only_server_calls_its_clients_from_its_new_address(net, restart):
    (first,) = await around_one_port(net)
    second = Home(net)
    second.nat.forwards[PORT] = second.inside
    await second.join(await first.node.invite(addresses=[show(first.outside)]), client=True)
    await sleep(30)
    if restart:
        await net.stop(first.node)
        first.nat.move()
        await first.start()
    else:
        first.move()
    await until(lambda: second.lists(first) == first.outside, FIVE_MINUTES)
    await share(first, second)


@pytest.mark.parametrize("port", [False, True])
@simulated
async def test_one_meeting_brings_a_member_that_moved_back_to_all(net, port):
    first, second, third = await (around_one_port(net, {}, {}) if port else with_no_open_port(net))
    first.move()
    await sleep(60)
    await first.meet(second)
    await until(lambda: second.lists(first) == third.lists(first) == first.outside, 100)
    await share(first, second, third)


@pytest.mark.parametrize("kind", [{}, {"symmetric": True}])
@simulated
async def test_a_client_that_moves_goes_on(net, kind):
    first, second = await around_one_port(net, kind)
    second.move()
    await sleep(30)
    await share(first, second)


@pytest.mark.slow
@simulated
async def test_links_through_nat_outlast_loss_and_idleness(net):
    homes = await with_no_open_port(net, 4)
    net.loss = 0.2
    await sleep(1000)
    net.loss = 0
    await sleep(30)
    assert roles(*homes) == "SSSS"
    await share(*homes)


@pytest.mark.slow
@simulated
async def test_twenty_homes_with_no_open_port_grow_into_a_whole_network(net):
    first, *rest = await with_no_open_port(net, 20)
    await net.kill(first.node)
    await sleep(100)
    await share(*rest[::4])
    rest[0].map()
    await until(lambda: roles(*rest) == "S" + "c" * 18, FIVE_MINUTES)
    await share(*rest[::4], within=60)


@pytest.mark.slow
@simulated
async def test_homes_do_not_clog_a_large_network(net):
    first = await founder(net)
    servers = [first, *[await guest_of(net, first) for _ in range(11)]]
    kinds = [{"symmetric": n % 2} for n in range(10)]
    homes = [await Home(net, **kind).join(await first.invite()) for kind in kinds]
    await sleep(60)
    assert roles(*homes) == "c" * 10
    assert {len(node.peer.table.members) for node in servers} == {11}
    outside, packets = {home.nat.public for home in homes}, []
    inside = {home.inside for home in homes}
    net.tap = lambda _, source, target: packets.append(source in inside and target[0] in outside)
    await sleep(120)
    assert sum(packets) < len(packets) / 200  # a lookup may still try one that served at first
