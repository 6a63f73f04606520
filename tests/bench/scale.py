"""Lookups on the simulated network, honest and under attack. The counts are the same anywhere."""

import gc
import sys
import time
from statistics import mean

from protocols.limits import K
from protocols.wire.packets import Packet
from tests.overlay import hostile
from tests.overlay.no_crypto import no_crypto
from tests.overlay.simulation import simulate

LOOKUPS = 1000
HOSTILE = 0.4
ROUND_TRIP = 0.08


async def build(net, size):
    """Each node joins as a real one does, and then does no more upkeep."""
    net.delay = (ROUND_TRIP / 2, ROUND_TRIP / 2)
    return [await net.router(upkeep=False) for _ in range(size)]


async def look_up(net, routers, askers, count):
    """The means of requests, new links, kB and round trips, and the share that was complete.

    A complete lookup found every one of the askers that is among the key's K closest.
    """
    ids = [router.me.long_id for router in routers]
    honest = {router.me.long_id for router in askers}
    rows = []
    for _ in range(count):
        router, key, packets = net.random.choice(askers), net.random.randbytes(20), []
        net.tap = lambda packet, source, target, packets=packets, me=router.me.address: (
            me in (source, target) and packets.append(packet)
        )
        requests, started = router.stats.requests, net.loop.time()
        found = await router.dht.locate(key)
        wanted = honest.intersection(sorted(ids, key=int.from_bytes(key).__xor__)[:K])
        rows.append(
            (
                router.stats.requests - requests,
                len({packet[:5] for packet in packets if packet[0] == Packet.FINISH}),
                sum(map(len, packets)) / 1e3,
                (net.loop.time() - started) / ROUND_TRIP,
                wanted <= {contact.long_id for contact in found.managers},
            )
        )
    return [mean(column) for column in zip(*rows, strict=True)]


def show(label, requests, links, kilobytes, trips, complete):
    print(
        f"  {label:34}{requests:6.1f} requests{links:6.1f} new links{kilobytes:6.1f} kB"
        f"{trips:6.1f} round trips{complete:8.1%} complete",
        flush=True,
    )


async def measure(net, size):
    started = time.process_time()
    routers = await build(net, size)
    contacts = mean(len(router.table.live) for router in routers)
    each = (time.process_time() - started) / size * 1e3
    print(f"{size} nodes, with {contacts:.0f} contacts each; {each:.0f} ms of CPU for a join")
    show("all honest", *await look_up(net, routers, routers, LOOKUPS))
    liars = set(net.random.sample(routers, round(HOSTILE * size)))
    askers = [router for router in routers if router not in liars]
    for attack, referrals in hostile.ways_to_mislead(net, liars).items():
        for router in liars:
            hostile.refer(router, referrals)
        show(f"{HOSTILE:.0%} name {attack}", *await look_up(net, routers, askers, LOOKUPS))


if __name__ == "__main__":
    gc.set_threshold(100_000, 50, 1000)  # the heap is that of all the nodes together
    with no_crypto():
        for size in map(int, sys.argv[1:] or (100, 1000, 10_000)):
            simulate(lambda net, size=size: measure(net, size))
