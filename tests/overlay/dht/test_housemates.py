"""Two members of one home meet on their LAN, and members elsewhere need them both."""

from asyncio import create_task, sleep

from overlay.addresses import show
from tests.overlay.dht.homes import Home, share
from tests.overlay.membership.community import until
from tests.overlay.simulation import simulated


@simulated
async def test_a_housemate_is_introduced_at_its_mapped_port(net):
    first = await Home(net).found()
    first.map()
    second = await first.neighbour().join(await first.node.invite(addresses=[show(first.inside)]))
    second.map(9000)
    far = Home(net, symmetric=True)
    await far.join(await first.node.invite(addresses=[show(first.outside)]))
    await until(lambda: far.lists(second) == second.outside, 100)
    assert first.lists(second) == second.inside
    await net.stop(first.node)
    await sleep(30)
    await share(second, far)
    assert [home.node.status()["problem"] for home in (second, far)] == [None, None]


@simulated
async def test_a_node_stays_gone_while_a_slow_router_closes_its_port(net):
    first = await Home(net).found()
    first.map()
    second = await Home(net).join(await first.node.invite(addresses=[show(first.outside)]))
    await sleep(10)
    first.node.peer.port_mapping._release = lambda: sleep(2)
    leaving = create_task(net.stop(first.node))
    await until(lambda: not second.lists(first), 5)
    second.node.peer.links.dial(first.outside)
    await sleep(0.5)
    assert not (leaving.done() or second.lists(first))
    await leaving
