"""Reads of many keys on lines that cannot carry all their replies at once."""

from asyncio import sleep

import pytest

from overlay.addresses import parse_address
from protocols.wire.messages import GetReply, GetRequest
from tests.bench import trips
from tests.overlay import hostile
from tests.overlay.simulation import key_for, peer, simulated

SELLERS = [f"seller-{n}" for n in range(50)]
MEGABIT = 125_000  # bytes


async def market(net, raters, sellers=SELLERS):
    net.delay = (0.04, 0.04)
    nodes = await net.grow(8)
    for seller in sellers:
        statements = [net.statement(seller) for _ in range(raters)]
        assert await peer(nodes[0]).dht.store(key_for(seller), statements)
    await sleep(30)


def narrow_the_line(net, address, rate, buffer):
    """The address gets `rate` bytes a second. What does not fit the buffer is dropped."""
    carry, free_at = net.carry, 0.0

    def through_the_line(packet, source, target):
        nonlocal free_at
        now = net.loop.time()
        if target != address:
            carry(packet, source, target)
        elif free_at - now < buffer / rate:
            free_at = max(free_at, now) + len(packet) / rate
            net.loop.call_at(free_at, carry, packet, source, target)

    net.carry = through_the_line


async def behind_a_line(net, rate, buffer, **settings):
    listen = net.new_address()
    narrow_the_line(net, parse_address(listen, ""), rate, buffer)
    return await net.add(listen=listen, **settings)


async def seconds_to_rank(net, viewer, raters, sellers=SELLERS):
    started = net.loop.time()
    ranked = await viewer.rank(sellers, model="mean")
    assert {(trust.raters, trust.complete) for trust in ranked} == {(raters, True)}
    return net.loop.time() - started


@pytest.mark.parametrize(
    ("megabits", "buffer", "raters"),
    [
        (0.5, 256_000, 20),
        pytest.param(2, 64_000, 20, marks=pytest.mark.slow),
        pytest.param(0.5, 16_000, 20, marks=pytest.mark.slow),
        pytest.param(0.25, 64_000, 20, marks=pytest.mark.slow),
        pytest.param(0.25, 64_000, 90, marks=pytest.mark.slow),  # longer than a read may take
    ],
)
@simulated
async def test_a_first_read_of_many_keys_gets_through_a_slow_line(net, megabits, buffer, raters):
    await market(net, raters)
    viewer = await behind_a_line(net, megabits * MEGABIT, buffer, client=True)
    await sleep(5)
    at_best = len(SELLERS) * (raters * 220 + 8 * 350) / (megabits * MEGABIT)  # and 8 answers a key
    assert await seconds_to_rank(net, viewer, raters) < 2 * at_best


@pytest.mark.slow
@simulated
async def test_the_default_model_fills_a_home_line_and_no_request_times_out(net):
    viewer = await trips.market(net, 32)
    narrow_the_line(net, peer(viewer).host.address, 2 * MEGABIT, 64_000)
    started = net.loop.time()
    ranked = await viewer.rank(trips.SELLERS[:50])
    assert net.loop.time() - started < 4  # its 600 kB take 2.4 s
    assert {(trust.raters, trust.complete) for trust in ranked} == {(trips.RATERS, True)}
    assert peer(viewer).stats.timeouts == 0


@pytest.mark.slow
@simulated
async def test_a_read_passes_the_replicas_that_a_new_server_fetches(net):
    sellers = [f"seller-{n}" for n in range(120)]
    await market(net, 30, sellers)
    server = await behind_a_line(net, 0.5 * MEGABIT, 64_000)
    await sleep(5)
    assert await seconds_to_rank(net, server, 30, sellers[:3]) < 2
    fetched = server.status()["statements"]
    await sleep(60)
    assert fetched < 2 / 3 * server.status()["statements"]  # so much was still to come
    assert {net.copies(seller) for seller in sellers} == {30}


@pytest.mark.parametrize(
    ("answers_after", "seconds"), [(None, 30), pytest.param(0.8, 90, marks=pytest.mark.slow)]
)
@simulated
async def test_three_managers_cannot_block_the_window(net, answers_after, seconds):
    """They list many statements, and send none."""

    def get(asker, request, respond):
        if answers_after:
            net.loop.call_later(answers_after, respond, GetReply(1, []))

    await market(net, 2)
    for node in net.nodes[-3:]:
        hostile.serve(node, [b"bait %d" % n for n in range(100)])
        peer(node).rpc.handle_later(GetRequest, get)
    viewer = await net.add(client=True)
    assert await seconds_to_rank(net, viewer, 2) < seconds


@simulated
async def test_a_network_that_has_slowed_is_not_taken_for_a_queue(net):
    await market(net, 1, [])
    viewer = await net.add(client=True)
    await seconds_to_rank(net, viewer, 0)
    net.delay = (0.3, 0.3)
    await sleep(60)
    others = [f"buyer-{n}" for n in range(50)]
    assert await seconds_to_rank(net, viewer, 0, others) < 5 * 0.6
