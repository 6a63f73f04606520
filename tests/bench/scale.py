"""Messages per lookup on the simulated network. The counts are the same on any machine."""

import sys
from statistics import mean

from protocols.limits import K
from tests.overlay.simulation import simulate


async def measure(net, size):
    net.delay = (0.0001, 0.0002)  # so that joining takes little virtual time, and little upkeep
    routers = [await net.router(upkeep=False) for _ in range(size)]
    ids, requests, handshakes, sent, exact = (
        [router.me.long_id for router in routers],
        [],
        [],
        [],
        0,
    )
    for _ in range(300):
        router, key, packets = net.random.choice(routers), net.random.randbytes(20), []
        net.tap = lambda packet, source, target, packets=packets: packets.append(packet)
        before = router.stats.requests
        found = await router.dht.locate(key)
        requests.append(router.stats.requests - before)
        handshakes.append(sum(packet[0] == 1 for packet in packets))
        sent.append(sum(map(len, packets)))
        truth = sorted(ids, key=int.from_bytes(key).__xor__)[:K]
        exact += [contact.long_id for contact in found.managers] == truth
    contacts = mean(len(router.table.live) for router in routers)
    print(
        f"{size} nodes: {mean(requests):.1f} requests, {mean(handshakes):.1f} new links and "
        f"{mean(sent) / 1e3:.1f} kB a lookup; {exact / 3:.1f}% exact; {contacts:.0f} contacts"
    )


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (100, 1000)):
        simulate(lambda net, size=size: measure(net, size))
