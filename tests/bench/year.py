"""A node that rates 5,000 new addresses a day, in virtual time, and the one manager that it uses.

Eight in ten are private praise, one is a drainer, and one is a published rating with no cause.
"""

import gc
import logging
import sys
from asyncio import gather, sleep
from ipaddress import ip_address
from itertools import count
from typing import NamedTuple

from protocols.limits import DAY, HOUR
from protocols.wire.messages import ReportRequest
from tests.overlay.no_crypto import no_crypto
from tests.overlay.simulation import peer, simulate


class Day(NamedTuple):
    subjects: int
    store: float  # MB in use
    managers_store: float
    renewals: int  # so far


async def rate(node, number):
    host = f"ip:{ip_address(0x2D000000 + number)}"
    if number % 10 == 0:
        await node.report(host, 0.0, context="bittorrent", cause="drain")
        node.deny(f"ip:{ip_address(0x2E000000 + number)}", expires=peer(node).host.time() + 3 * DAY)
    else:
        await node.report(host, 1.0, context="bittorrent", private=number % 10 > 1)
    if number % 10 == 1:
        node.record_encounter(host, "swarm", 60.0)


async def live(net, manager, node, days, a_day):
    """Yields each day's end."""
    numbers, reported, subjects = count(), 0, 0
    on_report = peer(manager).manager.on_report

    def counting(*request):
        nonlocal reported
        reported += 1
        return on_report(*request)

    peer(manager).rpc.handle_later(ReportRequest, counting)
    for _ in range(days):
        for _ in range(a_day // 50):
            await gather(*(rate(node, next(numbers)) for _ in range(50)))
        subjects += a_day // 5
        net.elapsed += DAY - HOUR
        await sleep(HOUR + 60)
        [(held,)] = peer(node).store.database.rows("SELECT count(*) FROM own")
        stores = (peer(one).store.database.size() / 1e6 for one in (node, manager))
        yield Day(held, *stores, reported - subjects)


def resident():
    with open("/proc/self/statm") as status:
        return int(status.read().split()[1]) * 4096 / 1e6


async def measure(net, days, a_day):
    net.delay = (0.001, 0.001)
    manager, node = await net.add(), await net.add(client=True)
    print("day  subjects  store MB  manager's MB  memory MB  blocks  renewals so far")
    number = 0
    async for day in live(net, manager, node, days, a_day):
        number += 1
        if number % 10 == 0 or number == days:
            gc.collect()
            print(
                f"{number:3}{day.subjects:10}{day.store:10.1f}{day.managers_store:14.1f}"
                f"{resident():11.0f}{sys.getallocatedblocks():9}{day.renewals:12}",
                flush=True,
            )


if __name__ == "__main__":
    days, a_day = map(int, sys.argv[1:] or (110, 5000))
    logging.disable(logging.WARNING)  # each day passes in one leap of the clock
    gc.set_threshold(20_000, 20, 20)
    with no_crypto():
        simulate(lambda net: measure(net, days, a_day))
