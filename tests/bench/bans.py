"""Following a friend with the longest list of bans, beside one with a short list, on loopback.

python -m tests.bench.bans
"""

import asyncio
from time import perf_counter

import uvloop

from protocols.limits import MAX_ACCUSATIONS
from tests.protocols.bans.swarm import hosts
from trustnode.lab.local_network import local_network


async def timed(me, work):
    received = me.peer.stats.bytes_received
    started = perf_counter()
    result = await work
    cost = f"{perf_counter() - started:6.2f} s {me.peer.stats.bytes_received - received:>11,} B"
    return result, cost


async def measure(bans):
    async with local_network(2) as network:
        friend = await network.add(client=True)
        me = await network.add(client=True)
        me.pin(friend.id)
        await friend._service.import_ratings([{"subject": s, "score": 0} for s in hosts(bans)])
        while friend.status()["outbox"]:
            await asyncio.sleep(0.5)
        await network.settle()

        async def one_more():
            await friend.report("203.0.113.7", 0)
            return await me.blocklist()

        print(f"{bans:,} bans")
        for name, work, expected in (
            ("the first list", me.blocklist, bans),
            ("again, unchanged", me.blocklist, bans),
            ("a new ban, until it is listed", one_more, bans + 1),
        ):
            rulings, cost = await timed(me, work())
            assert len(rulings) == expected
            print(f"  {name:32}{cost}")


if __name__ == "__main__":
    for size in (1500, MAX_ACCUSATIONS - 1):
        uvloop.run(measure(size))
