"""Availability in a simulated swarm of whole nodes. The counts are the same on any machine.

Half the peers are replaced each hour, and leave with no goodbye. Three in four are clients.
Each subject is rated once and read at most once, so that no later request mends a loss.
"""

import gc
import resource
import shutil
import sys
from asyncio import create_task, gather, sleep
from math import log
from statistics import median, quantiles

from protocols.limits import HOUR
from tests.overlay.no_crypto import no_crypto
from tests.overlay.simulation import simulate

SERVERS = 0.25
FIRST_RATINGS = 1000
PAUSE = 8.0  # seconds between two reports in the whole swarm, and between two reads


class Swarm:
    def __init__(self, net):
        self.net, self.servers, self.busy = net, [], set()
        self.unread, self.reports, self.reads, self.left = [], [], [], 0

    async def join(self, client):
        seeds = self.net.random.sample(self.servers, min(3, len(self.servers)))
        node = await self.net.add(client=client, bootstrap=[seed.address for seed in seeds])
        self.servers += [] if client else [node]

    async def replace(self):
        node = self.net.random.choice([node for node in self.net.nodes if node not in self.busy])
        client = node not in self.servers
        self.servers = [server for server in self.servers if server is not node]
        await self.net.kill(node)
        shutil.rmtree(node.data_dir)
        self.left += 1
        await self.join(client)

    async def timed(self, operation):
        node = self.net.random.choice([node for node in self.net.nodes if node not in self.busy])
        self.busy.add(node)
        started = self.net.loop.time()
        result = await operation(node)
        self.busy.remove(node)
        return result, self.net.loop.time() - started

    async def report(self):
        subject = f"seller-{self.net.random.getrandbits(64)}"
        receipt, seconds = await self.timed(lambda node: node.report(subject, 1.0))
        self.reports.append((receipt.reason is None, seconds))
        self.unread += [] if receipt.reason else [subject]

    async def read(self):
        subject = self.unread.pop(self.net.random.randrange(len(self.unread)))
        trust, seconds = await self.timed(lambda node: node.trust(subject, model="mean"))
        self.reads.append((trust.raters == 1 and trust.complete, seconds))

    async def keep_doing(self, action, mean_pause, seconds):
        end, tasks = self.net.loop.time() + seconds, []
        while self.net.loop.time() < end:
            await sleep(self.net.random.expovariate(1 / mean_pause))
            tasks.append(create_task(action()))
        await gather(*tasks)


async def live_through(net, size, hours, first_ratings=FIRST_RATINGS):
    net.delay, net.loss = (0.02, 0.06), 0.01
    swarm = Swarm(net)
    await swarm.join(client=False)
    for start in range(1, size, 10):
        numbers = range(start, min(start + 10, size))
        await gather(*(swarm.join(client=n >= SERVERS * size) for n in numbers))
    await sleep(60)
    for _ in range(first_ratings // 10):
        await gather(*(swarm.report() for _ in range(10)))
    swarm.reports.clear()
    await gather(
        swarm.keep_doing(swarm.replace, HOUR / (size * log(2)), hours * HOUR),
        swarm.keep_doing(swarm.report, PAUSE, hours * HOUR),
        swarm.keep_doing(swarm.read, PAUSE, hours * HOUR),
    )
    during, swarm.reads = swarm.reads, []
    while swarm.unread:
        await gather(*(swarm.read() for _ in swarm.unread[:10]))
    outcomes = {"reports acknowledged": swarm.reports, "reads right and complete": during}
    return swarm.left, outcomes | {"all the rest, read at the end": swarm.reads}


if __name__ == "__main__":
    size, hours = (int(sys.argv[1]), float(sys.argv[2])) if sys.argv[1:] else (1000, 0.25)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    gc.set_threshold(100_000, 50, 1000)  # the heap is that of all the nodes together
    with no_crypto():
        left, outcomes = simulate(lambda net: live_through(net, size, hours))
    print(f"{size} peers for {hours:g} h, in which {left} left")
    for label, results in outcomes.items():
        times = [seconds for _, seconds in results]
        print(
            f"  {label:32}{sum(right for right, _ in results):6} of {len(results):<6}"
            f"median {median(times):.2f} s, 99th percentile {quantiles(times, n=100)[98]:.2f} s"
        )
