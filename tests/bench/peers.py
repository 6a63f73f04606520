"""trustnode, OpenDHT and stock kademlia side by side: 32 nodes each on loopback, k = 8.

The networks run at once and take turns at each operation, so they meet the same machine.
"""

import asyncio
import logging
from argparse import ArgumentParser
from collections import defaultdict
from contextlib import AsyncExitStack
from statistics import median, quantiles

import uvloop

from tests.bench.contenders import RATERS, Apart, Kademlia, OpenDHT, Trustnode
from tests.bench.distance import NEAR, at_a_distance

NODES = 32
REST = 0.1  # between operations, for each system's background work
DEAD = range(3, NODES, 4)
FIRST_READ = "trust, nothing cached"


async def start(stack, kind, apart, delay):
    """The nodes that are alive, by number."""
    nodes, seed = {}, None

    async def stop():
        await asyncio.gather(*(node.kill() for node in nodes.values()))

    stack.push_async_callback(stop)
    for number in range(NODES):
        node = Apart(kind) if apart else kind()
        port = await node.start(seed)
        nodes[number] = node
        if delay and not seed:
            seed = await stack.enter_async_context(at_a_distance(port, delay))
        seed = seed or f"{NEAR}:{port}"
    return nodes


async def measure(systems, subjects):
    times, rates = defaultdict(list), {}

    async def timed(label, name, node, operation, key, rest=REST):
        times[label, name].append(await systems[name][node].timed(operation, key))
        await asyncio.sleep(rest)

    for n in range(4):  # let every node meet the others
        for nodes in systems.values():
            await asyncio.gather(*(nodes[i].timed("put", f"warm-{i}-{n}") for i in nodes))
    await asyncio.sleep(6)
    for subject in range(subjects):
        for node in range(RATERS):
            for name in systems:
                await timed("report", name, node, "put", f"seller-{subject}")
    await asyncio.sleep(6)
    for subject in range(subjects):
        for node in range(RATERS, NODES):
            for name in systems:
                for label in (FIRST_READ, "trust again"):
                    await timed(label, name, node, "get", f"seller-{subject}", 0.01)
    for name in systems:
        for n in range(16 * subjects):
            await timed("report, back to back", name, n % NODES, "put", f"burst-{n}", 0)
        await asyncio.sleep(6)
    for name, nodes in systems.items():
        rates[name] = await nodes[1].sustain(10)
        await asyncio.sleep(15)
    for name, nodes in systems.items():  # one report by each survivor: none knows of the deaths yet
        await asyncio.gather(*(nodes.pop(node).kill() for node in DEAD))

        async def late(place, node, name=name):
            await asyncio.sleep(place * REST)
            await timed("report after deaths", name, node, "put", f"late-{node}")

        await asyncio.gather(*(late(place, node) for place, node in enumerate(nodes)))
    return times, rates


def p99(samples):
    return quantiles(samples, n=100, method="inclusive")[98]


def show(times, rates, names):
    print(f"{'median / p99, ms':24}" + "".join(f"{name:>20}" for name in names) + "   vs OpenDHT")
    for label in dict.fromkeys(label for label, _ in times):
        cells = [
            f"{median(samples) * 1e3:.2f} / {p99(samples) * 1e3:.1f}"
            for samples in (times[label, name] for name in names)
        ]
        peer = times[FIRST_READ if label == "trust again" else label, "OpenDHT"]
        ratio = median(times[label, "Trustnode"]) / median(peer)
        print(f"{label:24}" + "".join(f"{cell:>20}" for cell in cells) + f"{ratio:12.3f}×")
    cells = [f"{rates[name]:.0f}" for name in names]
    print(f"{'one rater, reports/s':24}" + "".join(f"{cell:>20}" for cell in cells))


async def main(options):
    logging.disable(logging.ERROR)  # stock kademlia logs each dead peer
    kinds = [Trustnode, OpenDHT, *([] if options.no_stock or options.apart else [Kademlia])]
    async with AsyncExitStack() as stack:
        delay = options.delay / 1e3
        systems = {kind.__name__: await start(stack, kind, options.apart, delay) for kind in kinds}
        show(*await measure(systems, 4 if delay else 12), list(systems))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--apart", action="store_true", help="each node in a process of its own")
    parser.add_argument("--delay", type=float, default=0, help="of every datagram, in ms")
    parser.add_argument("--no-stock", action="store_true")
    uvloop.run(main(parser.parse_args()))
