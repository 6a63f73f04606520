"""Each part of kademlia that is not used, with the behaviour that rules it out, beside ours."""

import asyncio
from random import Random
from types import SimpleNamespace

import pytest
from kademlia.crawling import NodeSpiderCrawl
from kademlia.network import Server
from kademlia.node import Node, NodeHeap
from kademlia.protocol import KademliaProtocol
from kademlia.routing import RoutingTable
from kademlia.storage import ForgetfulStorage
from kademlia.utils import digest

from overlay import limits
from overlay.dht.routing import Table
from overlay.transport.contact import Contact
from protocols.limits import K
from tests.overlay import hostile
from tests.overlay.simulation import simulated


def contacts(count, address=lambda n: f"10.0.{n >> 8}.{n & 255}"):
    random = Random(count)
    return [Contact(random.randbytes(20), (address(n), 7468)) for n in range(count)]


def tables(me, others):
    stock = RoutingTable(SimpleNamespace(call_ping=lambda node: asyncio.sleep(0)), K, me)
    ours = Table(me, lambda: None)
    for other in others:
        stock.add_contact(other)
        ours.add_contact(other)
    return stock, ours


def held(table):
    if isinstance(table, Table):
        return table.contacts()
    return [node for bucket in table.buckets for node in bucket.get_nodes()]


async def test_neighbours_are_the_closest_known():
    me, *others = contacts(100)
    stock, ours = tables(me, others)
    exact = []
    for table, find in (
        (stock, stock.find_neighbors),
        (ours, lambda k: ours.closest(k.long_id, K)),
    ):
        keys = contacts(50)
        wanted = [sorted(held(table), key=key.distance_to)[:K] for key in keys]
        exact.append(sum(find(k) == w for k, w in zip(keys, wanted, strict=True)))
    assert exact[0] < 25
    assert exact[1] == 50


async def test_the_last_id_of_a_bucket_is_in_that_bucket():
    me, *others = contacts(30)
    edge = Node((2**159).to_bytes(20))
    stock, ours = tables(me, others)
    assert not stock.buckets[stock.get_bucket_for(edge)].has_in_range(edge)
    assert ours._bucket_of(edge).has_in_range(edge)


async def test_one_subnet_cannot_fill_the_table():
    me, *others = contacts(100, lambda n: f"51.1.1.{n}")
    stock, ours = tables(me, others)
    assert len(held(stock)) > 50
    assert len(held(ours)) <= limits.SUBNET_PER_TABLE


async def test_rank_counts_the_closer_contacts():
    me, *others = contacts(200)
    _, ours = tables(me, others)
    for key in contacts(40):
        closer = [c for c in held(ours) if c.distance_to(key) < me.distance_to(key)]
        assert ours.rank(key.id) == len(closer)


async def test_one_miss_does_not_evict():
    me, other = contacts(2)
    protocol = KademliaProtocol(me, ForgetfulStorage(), K)
    protocol.router.add_contact(other)
    protocol.handle_call_response((False, None), other)
    assert held(protocol.router) == []
    _, ours = tables(me, [other])
    for turn in range(limits.STRIKES):
        assert held(ours) == [other]
        for _ in range(5):  # requests that time out together
            ours.strike(other, turn * limits.REQUEST_TIMEOUT)
    assert (held(ours), list(ours.lost.values())) == ([], [other])


@simulated
async def test_a_false_address_does_not_hide_a_peer(net):
    key, real = contacts(2)
    stock = NodeHeap(key, K)
    stock.push([Contact(real.id, ("10.9.9.9", 1)), real])
    assert real not in list(stock)

    liar, honest, sought, asker = [await net.router(upkeep=False) for _ in range(4)]
    asker.table.strike(sought.me, 0.0, limits.STRIKES)
    asker.table.lost.clear()
    hostile.refer(liar, lambda key: [Contact(sought.me.id, ("46.9.9.9", 1))])
    net.delay = (0.01, 0.01)
    real_send = honest.host.send
    honest.host.send = lambda *packet: net.loop.call_later(0.005, real_send, *packet)  # lie first
    found = await asker.dht.locate(sought.me.id)
    assert found.managers[0].wire == sought.me.wire


@simulated
async def test_a_crawl_does_not_wait_for_a_dead_peer(net):
    routers = [await net.router() for _ in range(6)]
    routers[1].host.unbind()

    async def call_find_node(node, key):
        await asyncio.sleep(5 if node is routers[1].me else 0.03)  # rpcudp's timeout
        return node is not routers[1].me, []

    times, known = [], [router.me for router in routers[1:]]
    stock = NodeSpiderCrawl(
        SimpleNamespace(call_find_node=call_find_node), routers[0].me, known, K, 3
    )
    for crawl in (stock.find(), routers[0].dht.locate(bytes(20))):
        started = net.loop.time()
        await crawl
        times.append(net.loop.time() - started)
    assert times[0] >= 5 > 0.5 > times[1]  # in virtual time


@pytest.fixture
async def stock_pair():
    servers = [Server(K), Server(K)]
    for server in servers:
        await server.listen(0, "127.0.0.1")
    await servers[1].bootstrap([servers[0].transport.get_extra_info("sockname")])
    yield servers
    for server in servers:
        server.stop()


async def test_stock_keeps_one_value_a_key_and_trusts_its_own_copy(stock_pair):
    """Ours: test_only_what_changed_is_fetched, and test_a_read_repairs_a_stale_replica."""
    first, second = stock_pair
    await first.set("bob", "one")
    await second.set("bob", "two")
    assert await first.get("bob") == "two"
    first.storage[digest("bob")] = "stale"
    assert await first.get("bob") == "stale"


async def test_stock_believes_any_id(stock_pair):
    """Ours: test_an_id_must_be_proven."""
    first, second = stock_pair
    await second.protocol.ping(first.transport.get_extra_info("sockname"), b"x" * 20)
    assert b"x" * 20 in [node.id for node in held(first.protocol.router)]
