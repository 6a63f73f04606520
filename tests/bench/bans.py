"""A member of a large community: its memory, its rulings, and how soon a friend's ban reaches it.

python -m tests.bench.bans [MEMBERS [BANS]]

The member runs with its API in a process of its own, on loopback. A member with one friend and no
bans is measured beside it. The bans are scattered at random, which takes the most memory.
"""

import asyncio
import sys
from ipaddress import IPv4Address, IPv6Address
from multiprocessing import get_context
from random import Random
from statistics import median
from time import perf_counter, process_time, time

import uvloop

from protocols.identity import Identity
from protocols.records.keys import key_of
from protocols.records.layout import lay_out
from protocols.records.opinions import Opinion, Opinions
from protocols.records.page import sign_page
from trustnode.daemon.served import served_node
from trustnode.lab.local_network import NETWORK, local_network

NEW = [f"203.0.{n}.7" for n in range(10)]


def address(random):
    """An eighth are IPv6, as among real abusers."""
    if random.random() < 1 / 8:
        return str(IPv6Address(0x24 << 120 | random.getrandbits(56) << 64 | 1))
    return str(IPv4Address(random.randrange(11 << 24, 100 << 24)))


def host(random):
    text = address(random)
    return f"ip:{text.removesuffix('1')}/64" if ":" in text and "::" in text else f"ip:{text}"


async def publish(hub, members, bans):
    """The bulletins of members that are off just now."""
    random, now = Random(0), time()
    for _ in range(members):
        member, opinions = Identity(random.randbytes(32)), Opinions()
        for _ in range(bans // members):
            opinion = Opinion(int(now - random.uniform(0, 29 * 86_400)), 0, 1, "drain")
            opinions.put(("bittorrent", host(random)), opinion)
        pages = [
            sign_page(member, NETWORK, n, now, held)
            for n, held in lay_out(opinions, [], now).items()
        ]
        for key in {key_of(NETWORK, "front", page) for page in pages}:
            await hub.peer.dht.store(key, [p for p in pages if key_of(NETWORK, "front", p) == key])
        hub.parts.friends.set_vouch(member.name, True)


async def median_ruling(node, subjects):
    times = []
    for subject in subjects:
        began = perf_counter()
        await node.blocked(subject)
        times.append(perf_counter() - began)
    return f"{median(times) * 1e6:.0f} µs"


async def member(directory, seed, hub, pipe):
    random, figures = Random(1), {}
    settings = {"network": NETWORK, "identity_work": 0, "listen": "127.0.0.1:0", "client": True}
    settings |= {"data_dir": directory, "bootstrap": [seed], "api": "127.0.0.1:0"}
    async with served_node(settings) as (node, _):
        began = perf_counter()
        node.pin(hub)
        while not (await node.blocked(NEW[0])).complete:
            await asyncio.sleep(0.1)
        figures["catching up"] = f"{perf_counter() - began:.1f} s"
        stats = node.peer.stats
        figures["received"] = f"{stats.bytes_received / 1e6:.1f} MB"
        began = perf_counter()
        banned = [ruling.subject for ruling in (await node.blocklist())[::25]]
        figures["the first list"] = f"{perf_counter() - began:.2f} s"
        figures["its rulings"] = f"{len(await node.blocklist()):,}"
        others = [address(random) for _ in range(20_000)]
        for name, subjects in (
            ("a ruling: banned", banned or NEW),
            ("a ruling: IPv4", [one for one in others if "." in one]),
            ("a ruling: IPv6", [one for one in others if ":" in one]),
        ):
            figures[name] = await median_ruling(node, subjects)
        delays, work = [], process_time()
        for subject in NEW:
            for is_banned in (True, False):
                await asyncio.sleep(random.random())
                pipe.send((subject, is_banned))
                began = perf_counter()
                while (await node.blocked(subject)).blocked != is_banned:
                    await asyncio.sleep(0.02)
                delays.append(perf_counter() - began)
                await node.blocklist()
        figures["a ban or retraction"] = f"{median(delays):.1f} s, at most {max(delays):.1f}"
        figures["its CPU, with the list"] = f"{(process_time() - work) / len(delays) * 1e3:.0f} ms"
        traffic = stats.bytes_received + stats.bytes_sent
        await asyncio.sleep(60)
        traffic = stats.bytes_received + stats.bytes_sent - traffic
        figures["idle traffic"] = f"{traffic * 60 / 1e6:.1f} MB/h"
        figures["peak memory"] = f"{peak_memory() / 1e6:.0f} MB"
    pipe.send(figures)


def peak_memory():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))


def run_member(*arguments):
    uvloop.run(member(*arguments))


async def measure(members, bans):
    async with local_network(3) as network:
        hub, friend = await network.add(client=True), await network.add(client=True)
        hub.parts.bans.following._start_reads = lambda: None  # only the member is to read them all
        await publish(hub, members, bans)
        await hub.vouch(friend.id)
        await network.settle()
        ours, theirs = get_context("spawn").Pipe()
        arguments = hub.data_dir.parent / "member", network.seeds[0], hub.id, theirs
        process = get_context("spawn").Process(target=run_member, args=arguments)
        process.start()
        theirs.close()
        while isinstance(message := await asyncio.to_thread(ours.recv), tuple):
            subject, is_banned = message
            await (
                friend.report(subject, 0, cause="drain") if is_banned else friend.retract(subject)
            )
        process.join()
        return message


if __name__ == "__main__":
    members, bans = [*map(int, sys.argv[1:]), *(1000, 250_000)[len(sys.argv) - 1 :]]
    small, large = uvloop.run(measure(0, 0)), uvloop.run(measure(members, bans))
    print(f"{'':26}{'one friend':>22}{f'{members:,} with {bans:,} bans':>28}")
    for name in large:
        print(f"{name:26}{small[name]:>22}{large[name]:>28}")
