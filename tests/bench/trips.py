"""Round trips and bytes of each operation, on the simulated network: the same on any machine.

Every datagram takes 40 ms. Half the nodes trade with each other, and all rate 150 other sellers.
"""

import sys
from asyncio import gather, sleep
from collections.abc import Awaitable
from typing import NamedTuple

from tests.overlay.simulation import peer, simulate

ROUND_TRIP = 0.08
DEALINGS = 25
RATERS = 12  # of each subject
SELLERS = [f"seller-{n}" for n in range(150)]


class Cost(NamedTuple):
    trips: float
    kilobytes: float  # that the viewer sent and received, without UDP and IP headers


async def market(net, size):
    """The viewer. It dealt with 25 traders, whose own ratings its model reads."""
    net.delay = (0.001, 0.001)
    viewer, *others = reversed(await net.grow(size))
    traders = others[: size // 2]
    for subject in [*SELLERS, *(trader.id for trader in traders)]:
        raters = net.random.sample([node for node in others if node.id != subject], RATERS)
        await gather(*(rater.report(subject, net.random.random() ** 0.3) for rater in raters))
    for trader in traders[:DEALINGS]:
        await viewer.report(trader.id, net.random.random() ** 0.3)
    net.delay = (ROUND_TRIP / 2, ROUND_TRIP / 2)
    await sleep(120)
    return viewer


async def cost_of(net, node, operation: Awaitable) -> Cost:
    stats = peer(node).stats
    before = stats.bytes_sent + stats.bytes_received
    started = net.loop.time()
    await operation
    spent = stats.bytes_sent + stats.bytes_received - before
    return Cost(round((net.loop.time() - started) / ROUND_TRIP, 1), spent / 1e3)


async def measure(net, size=64) -> dict[str, Cost]:
    viewer = await market(net, size)
    costs = {"the first trust": await cost_of(net, viewer, viewer.trust(SELLERS[0]))}
    await sleep(70)
    costs["again after 70 s"] = await cost_of(net, viewer, viewer.trust(SELLERS[0]))
    costs["rank of 50 unseen"] = await cost_of(net, viewer, viewer.rank(SELLERS[50:100]))
    costs["report"] = await cost_of(net, viewer, viewer.report(SELLERS[0], 1.0))
    await sleep(70)
    costs["trust after that report"] = await cost_of(net, viewer, viewer.trust(SELLERS[1]))
    await net.kill(*[node for node in net.managers("bob") if node is not viewer][:4])
    costs["report, half its managers dead"] = await cost_of(net, viewer, viewer.report("bob", 1.0))
    return costs


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or [64]):
        print(f"{size} nodes")
        for name, cost in simulate(lambda net, size=size: measure(net, size)).items():
            print(f"  {name:32}{cost.trips:6.1f} round trips{cost.kilobytes:8.1f} kB")
