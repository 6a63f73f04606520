"""How long large lists hold the event loop: python -m tests.bench.guard_stalls [CASE]...

Each case runs twice on the same kind of session: with a Guard, and with none.
"""

import asyncio
import gc
import sys
from contextlib import AsyncExitStack
from ipaddress import IPv4Address
from time import perf_counter

import libtorrent as lt

from trustnode.bittorrent import Guard
from trustnode.bittorrent.client.sessions import open_session
from trustnode.lab.local_network import local_network

DENIED_RANGES = 20_000
HOST_RULES = 400_000
BASE = IPv4Address("240.0.0.0")  # the lists overlap, and no address of theirs is ever called
SETTLE = 6.0  # seconds for the guard to take in a change
CASES = {
    "denied": (DENIED_RANGES, 0),
    "host": (0, HOST_RULES),
    "both": (DENIED_RANGES, HOST_RULES),
}


async def longest_stall(work):
    """The longest gap between two turns of a task that wants one every millisecond."""
    running = asyncio.ensure_future(work())
    longest = 0.0
    while not running.done():
        before = perf_counter()
        await asyncio.sleep(0.001)
        longest = max(longest, perf_counter() - before)
    running.result()
    return longest


def host_filter(count):
    rules = lt.ip_filter()
    for number in range(count):
        rules.add_rule(str(BASE + 8 * number), str(BASE + 8 * number + 3), 1)
    return rules


async def measure(denied, host_rules, guarded):
    """By phase."""
    async with (
        local_network(1) as network,
        open_session("127.0.0.1:0") as session,
        AsyncExitStack() as attached,
    ):
        (node,) = network.nodes
        session.set_ip_filter(host_filter(host_rules))
        for number in range(denied):
            node.deny(f"{BASE + 512 * number}/24")

        async def enter():
            if guarded:
                await attached.enter_async_context(Guard(node, session, pop_alerts=True))
            await asyncio.sleep(1)

        async def block_an_address():
            await node.report("ip:203.0.113.7", 0.0, context="bittorrent")
            await asyncio.sleep(SETTLE)

        async def deny_a_range():
            node.deny("2001:db8:1:2::/64")
            await asyncio.sleep(SETTLE)

        async def deny_a_range_over_all():
            node.deny(f"{BASE}/8")
            await asyncio.sleep(3 * SETTLE)

        phases = {
            "entering": enter,
            "an address is blocked": block_an_address,
            "a /64 is denied": deny_a_range,
            "nothing changes": lambda: asyncio.sleep(3 * SETTLE),
            "a /8 over the lists": deny_a_range_over_all,
            "leaving": attached.aclose,
        }
        gc.collect()
        return {name: await longest_stall(work) for name, work in phases.items()}


async def main(names):
    for name in names:
        denied, host_rules = CASES[name]
        print(f"{denied:,} denied ranges, {host_rules:,} rules of its own: longest stall in ms")
        guarded = await measure(denied, host_rules, True)
        alone = await measure(denied, host_rules, False)
        print(f"  {'':<24}{'Guard':>8}{'no Guard':>10}")
        for phase in guarded:
            print(f"  {phase:<24}{guarded[phase] * 1e3:8.0f}{alone[phase] * 1e3:10.0f}", flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1:] or CASES))
