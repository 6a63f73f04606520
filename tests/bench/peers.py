"""trustnode, OpenDHT and stock kademlia side by side: 32 nodes each on loopback, k = 8.

All three networks run at once and take turns at each operation, so they meet the same machine.
"""

import asyncio
import logging
import sys
import time
from collections import defaultdict
from contextlib import AsyncExitStack
from statistics import median, quantiles

import opendht
import uvloop
from kademlia.network import Server

from trustnode.lab.local_network import local_network

NODES, RATERS, SUBJECTS = 32, 20, 12
PAYLOAD = bytes(170)  # the size of a statement of one rating
REST = 0.1  # between operations, for each system's background work
DEAD = range(3, NODES, 4)


class Trustnode:
    name = "trustnode"

    async def start(self, stack):
        self.network = await stack.enter_async_context(local_network(NODES))
        self.nodes = list(self.network.nodes)

    async def put(self, node, key):
        assert (await self.nodes[node].report(key, 1.0)).reason is None

    async def get(self, node, key):
        trust = await self.nodes[node].trust(key, model="runtrust")
        assert (trust.raters, trust.complete) == (RATERS, True)

    async def kill(self, node):
        await self.network.crash(self.nodes[node])


class OpenDht:
    name = "OpenDHT"

    async def start(self, stack):
        self.nodes = []
        for n in range(NODES):
            config, node = opendht.DhtConfig(), opendht.DhtRunner()
            config.setRateLimit(-1, -1)
            config.setIdentity(opendht.Identity.generate(f"node {n}", bits=2048))
            node.run(port=0, ipv4="127.0.0.1", config=config)
            stack.callback(lambda node=node: node.isRunning() and node.join())
            if self.nodes:
                node.bootstrap("127.0.0.1", str(self.nodes[0].getBound().getPort()))
            self.nodes.append(node)

    async def put(self, node, key):
        done, finish = self._future()
        self.nodes[node].putSigned(opendht.InfoHash.get(key), opendht.Value(PAYLOAD), finish)
        await done

    async def get(self, node, key):
        values, (done, finish) = [], self._future()
        self.nodes[node].get(opendht.InfoHash.get(key), lambda v: not values.append(v), finish)
        await done
        assert len(values) >= RATERS - 2

    async def kill(self, node):
        self.nodes[node].join()

    @staticmethod
    def _future():
        loop = asyncio.get_running_loop()
        done = loop.create_future()
        return done, lambda *outcome: loop.call_soon_threadsafe(done.set_result, None)


class Stock:
    """Unsigned, in memory, and one value a key: its reads fetch 1 value, not 20."""

    name = "kademlia"

    async def start(self, stack):
        self.nodes = [Server(8) for _ in range(NODES)]
        for node in self.nodes:
            await node.listen(0, "127.0.0.1")
            stack.callback(node.stop)
            if node is not self.nodes[0]:
                await node.bootstrap([self.nodes[0].transport.get_extra_info("sockname")])

    async def put(self, node, key):
        await self.nodes[node].set(key, PAYLOAD)

    async def get(self, node, key):
        await self.nodes[node].get(key)

    async def kill(self, node):
        self.nodes[node].stop()


async def measure(systems):
    times = defaultdict(list)

    async def timed(label, system, work, rest=REST):
        started = time.perf_counter()
        await work
        times[label, system.name].append(time.perf_counter() - started)
        await asyncio.sleep(rest)

    for node in range(NODES):  # let every node meet the others
        for system in systems:
            for n in range(4):
                await system.put(node, f"warm-{node}-{n}")
    await asyncio.sleep(6)
    for subject in range(SUBJECTS):
        for node in range(RATERS):
            for system in systems:
                await timed("report", system, system.put(node, f"seller-{subject}"))
    await asyncio.sleep(6)
    for subject in range(SUBJECTS):
        for node in range(RATERS, NODES):
            for system in systems:
                for label in ("trust, nothing cached", "trust again"):
                    await timed(label, system, system.get(node, f"seller-{subject}"), 0.01)
    for system in systems:
        for n in range(200):
            await timed("report, back to back", system, system.put(n % NODES, f"burst-{n}"), 0)
        await asyncio.sleep(6)
    living = [node for node in range(NODES) if node not in DEAD]
    for system in systems:  # one report by each survivor: none has yet learned of the deaths
        for node in DEAD:
            await system.kill(node)

        async def late(place, node, system=system):
            await asyncio.sleep(place * REST)
            await timed("report after deaths", system, system.put(node, f"late-{node}"))

        await asyncio.gather(*(late(place, node) for place, node in enumerate(living)))
    return times


def p99(samples):
    return quantiles(samples, n=100, method="inclusive")[98]


def show(times, names):
    print(f"{'median / p99, ms':24}" + "".join(f"{name:>20}" for name in names) + "   vs OpenDHT")
    for label in dict.fromkeys(label for label, _ in times):
        cells = [
            f"{median(samples) * 1e3:.2f} / {p99(samples) * 1e3:.1f}"
            for samples in (times[label, name] for name in names)
        ]
        peer = times["trust, nothing cached" if label == "trust again" else label, "OpenDHT"]
        ratio = median(times[label, "trustnode"]) / median(peer)
        print(f"{label:24}" + "".join(f"{cell:>20}" for cell in cells) + f"{ratio:12.2f}×")


async def main(systems):
    logging.disable(logging.ERROR)  # stock kademlia logs each dead peer
    async with AsyncExitStack() as stack:
        for system in systems:
            await system.start(stack)
        show(await measure(systems), [system.name for system in systems])


if __name__ == "__main__":
    uvloop.run(main([Trustnode(), OpenDht(), *([] if "--no-stock" in sys.argv else [Stock()])]))
