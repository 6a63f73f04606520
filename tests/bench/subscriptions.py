"""What half a million subscribed ranges cost: python -m tests.bench.subscriptions [LIST]...

Each list is read by a node, and again after a restart; the first by `ipaddress` too, which takes a
minute. Each of those has a process of its own, whose peak memory is shown whole.
"""

import asyncio
import gzip
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import AsyncExitStack
from ipaddress import (
    IPv4Address,
    IPv6Address,
    collapse_addresses,
    summarize_address_range,
)
from multiprocessing import get_context
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

from aiohttp import ClientSession

from tests.bench.guard_stalls import longest_stall
from trustnode import Node
from trustnode.api.server import serve
from trustnode.bittorrent import Guard
from trustnode.bittorrent.client.sessions import open_session
from trustnode.remote import RemoteNode

RANGES = 500_000


def ends(random, version):
    """In no order, and some overlap. No address of theirs is ever called."""
    if version == 4:
        first = IPv4Address(random.randrange(1 << 24, 224 << 24) & ~255)
        return first, first + random.choice([0, 15, 255, 700])
    first = IPv6Address((0x2001_0DB8 << 96) + (random.getrandbits(26) << 64))
    return first, first + (random.randint(1, 4) << 64) - 1


def emule(random):
    padded = (".".join(f"{octet:03}" for octet in end.packed) for end in ends(random, 4))
    return "{} - {} , 000 , Some Organisation, Inc.\n".format(*padded)


LISTS = {
    "p2p": lambda random: "Some Organisation, Inc.:{}-{}\n".format(*ends(random, 4)),
    "emule": emule,
    "ipv6": lambda random: "{}-{}\n".format(*ends(random, 6)),
}


async def measure(name, work):
    began = perf_counter()
    used = process_time()
    stall = await longest_stall(work)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    figures = perf_counter() - began, process_time() - used, megabytes, stall * 1e3
    print("  {:<24}{:8.2f}{:8.2f}{:9.0f}{:10.0f}".format(name, *figures), flush=True)


async def subscribe(path):
    async with Node(path.parent / "node", listen="127.0.0.1:0", identity_work=0) as node:
        await measure("subscribe", lambda: node.subscribe(path))
        await measure("refresh", lambda: node.subscribe(path))


async def restart(path):
    node = Node(path.parent / "node", listen="127.0.0.1:0", identity_work=0)
    async with AsyncExitStack() as stack:
        await measure("restart", lambda: stack.enter_async_context(node))
        await measure("Node.blocklist", node.blocklist)
        address = await stack.enter_async_context(serve(node, "127.0.0.1:0"))
        headers = {"Authorization": f"Bearer {RemoteNode(path.parent / 'node').token}"}
        http = await stack.enter_async_context(ClientSession(f"http://{address}", headers=headers))
        for form in ("dat", "json"):

            async def get(form=form):
                async with http.get(f"/v1/blocklist?format={form}") as response:
                    async for _ in response.content.iter_any():
                        pass

            await measure(f"the list as {form}", get)
        session = await stack.enter_async_context(open_session("127.0.0.1:0"))

        async def guard():
            async with Guard(node, session, pop_alerts=True):
                await asyncio.sleep(5)

        await measure("5 s of a Guard", guard)


async def plain(path):
    """On a thread, as the node does it."""

    def read():
        networks = []
        with gzip.open(path, "rt") as lines:
            for line in lines:
                first, last = line.strip().rpartition(":")[2].split("-")
                networks += summarize_address_range(IPv4Address(first), IPv4Address(last))
        return list(collapse_addresses(networks))

    await measure("ipaddress", lambda: asyncio.to_thread(read))


def run(step, path):
    asyncio.run(step(path))


def main(names):
    for name in names:
        print(
            f"{RANGES:,} lines of {name:<9}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}{'stall ms':>10}",
            flush=True,
        )
        with TemporaryDirectory() as scratch:
            path = Path(scratch, "list.gz")
            random = Random(1)
            with gzip.open(path, "wt", compresslevel=1) as file:
                file.writelines(LISTS[name](random) for _ in range(RANGES))
            for step in (subscribe, restart, plain) if name == "p2p" else (subscribe, restart):
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    process.submit(run, step, path).result()


if __name__ == "__main__":
    main(sys.argv[1:] or LISTS)
