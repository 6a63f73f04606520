"""Reads at Internet distances: few round trips, fresh answers, and honesty in a partition."""

from asyncio import gather, sleep

import pytest
from msgspec.structs import replace

from protocols.limits import K
from protocols.wire.messages import FindNodeRequest, FindValueRequest, PingRequest
from tests.bench import trips
from tests.overlay import hostile
from tests.overlay.simulation import key_for, peer, simulated

SUBJECTS = [f"seller-{n}" for n in range(20)]


async def distant_reader(net, size, statements):
    net.delay = (trips.ROUND_TRIP / 2, trips.ROUND_TRIP / 2)
    nodes = await net.grow(size)
    assert await peer(nodes[0]).dht.store(key_for("bob"), statements)
    reader = await net.add(client=True)
    await sleep(30)
    return reader


async def read(net, reader, subject="bob"):
    """Its raters, and the round trips that it took."""
    started = net.loop.time()
    trust = await reader.trust(subject, model="mean")
    assert trust.complete
    return trust.raters, round((net.loop.time() - started) / trips.ROUND_TRIP)


@pytest.mark.slow
@simulated
async def test_the_round_trips_of_the_default_model(net):
    costs = await trips.measure(net)
    assert costs["the first trust"].trips <= 12
    assert costs["again after 70 s"].trips <= 3
    assert costs["again after 70 s"].kilobytes <= 17
    assert costs["rank of 50 unseen"].trips <= 5
    assert costs["report"].trips == 1
    assert costs["report, half its managers dead"].trips * trips.ROUND_TRIP < 1


@pytest.mark.parametrize(("raters", "at_first"), [(0, 1), (20, 1), (150, 3)])
@simulated
async def test_a_small_set_and_the_news_of_a_large_one_come_with_the_lookup(net, raters, at_first):
    reader = await distant_reader(net, 10, [net.statement("bob") for _ in range(raters)])
    assert await read(net, reader) == (raters, at_first)
    assert await read(net, reader) == (raters, 1)
    for news, round_trips in ((1, 2), (2, 1)):  # the second time, a change is expected
        await net.nodes[news].report("bob", 0.0)
        assert await read(net, reader) == (raters + news, round_trips)


@simulated
async def test_managers_that_send_nothing_along_are_still_read(net):
    reader = await distant_reader(net, 10, [net.statement("bob") for _ in range(20)])
    for node in net.managers("bob")[:5]:
        find = peer(node).manager.on_find_value
        peer(node).rpc.handle(
            FindValueRequest,
            lambda asker, asked, find=find: find(asker, replace(asked, share=None)),
        )
    assert await read(net, reader) == (20, 3)


@simulated
async def test_what_a_node_that_is_no_manager_sends_along_is_not_taken(net):
    reader = await distant_reader(net, 12, [net.statement("bob")])
    managers = net.managers("bob")
    for node in net.nodes[:-1]:
        if node not in managers:
            hostile.serve(node, [net.statement("bob").raw])
    for manager in managers[:4]:  # so that it takes others for managers at first
        peer(reader).table.forget(peer(manager).me.id)
    assert (await read(net, reader))[0] == 1


@pytest.mark.parametrize("trick", [hostile.withhold, hostile.stall])
@simulated
async def test_three_hostile_managers_cannot_hide_news_from_a_reader_that_knows_them(net, trick):
    reader = await distant_reader(net, 10, [net.statement("bob")])
    await read(net, reader)
    for node in net.managers("bob")[:3]:
        trick(node)
    for raters in range(2, 2 + K):  # each time it asks other managers
        await sleep(70)
        await read(net, reader)
        await peer(net.outsider("bob")).dht.store(key_for("bob"), [net.statement("bob")])
        assert (await read(net, reader))[0] == raters


@simulated
async def test_three_managers_that_name_phantoms_leave_an_unrated_subject_complete(net):
    reader = await distant_reader(net, 12, [])
    for node in net.managers("bob")[:3]:
        hostile.refer(peer(node), hostile.phantoms(net))
    assert (await read(net, reader))[0] == 0


@simulated
async def test_a_reader_follows_a_key_to_its_new_managers(net):
    reader = await distant_reader(net, 9, [net.statement("bob")])
    await reader.rank(SUBJECTS, model="mean")
    rater, *_ = await net.grow(20)
    await gather(*(rater.report(subject, 1.0) for subject in SUBJECTS))
    assert {trust.raters for trust in await reader.rank(SUBJECTS, model="mean")} == {1}


@simulated
async def test_the_subject_is_read_afresh_though_it_is_also_an_anchor(net):
    viewer, other, *_ = await net.grow(10)
    await viewer.report("bob", 1.0)
    assert (await viewer.trust("carol")).raters == 0
    await other.report("bob", 0.0)
    assert (await viewer.trust("bob")).raters == 2


@simulated
async def test_a_node_is_as_quiet_after_reading_as_before(net):
    reader = await distant_reader(net, 10, [net.statement("bob")])
    await gather(*(reader.report(subject, 1.0) for subject in SUBJECTS))
    await reader.trust("bob")
    await sleep(20)
    asked = []
    request = peer(reader).rpc.request
    peer(reader).rpc.request = lambda *what: asked.append(type(what[1])) or request(*what)
    await sleep(300)
    assert asked and set(asked) <= {PingRequest, FindNodeRequest}  # its table's upkeep


@simulated
async def test_a_report_after_a_read_needs_no_lookup_where_the_table_does_not_reach(net):
    reader = await distant_reader(net, 10, [])
    peer(reader).table.presume = lambda key, with_me: []
    await read(net, reader)
    assert (await trips.cost_of(net, reader, reader.report("bob", 1.0))).trips == 1


@simulated
async def test_managers_that_were_found_while_the_network_was_tiny_are_not_believed(net):
    reader, _ = await net.grow(2)
    keys = [key_for(f"subject {number}") for number in range(40)]
    await peer(reader).reader.read(keys)
    *_, writer = await net.grow(12)
    for key in keys:
        await peer(writer).dht.store(key, [net.statement(key.name)])
    assert [len(one.history_set) for one in await peer(reader).reader.read(keys)] == [1] * 40
