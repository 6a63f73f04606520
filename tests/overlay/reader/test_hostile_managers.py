"""With 3 of a subject's 8 managers hostile, the answer is unchanged."""

from asyncio import sleep

import pytest

from protocols.reasons import Reason
from protocols.wire.messages import ReportReply, ReportRequest, StoreRequest
from tests.overlay import hostile
from tests.overlay.simulation import key_for, peer, simulated


def forged(net, old, new):
    return [net.statement("bob", [0.0]).raw[:-64] + bytes(64) for _ in range(5)]


def altered(net, old, new):
    return [each.raw[:60] + bytes([each.raw[60] ^ 1]) + each.raw[61:] for each in new]


SERVED = {
    "forged": forged,
    "altered": altered,
    "old": lambda net, old, new: [each.raw for each in old],
    "some": lambda net, old, new: [each.raw for each in new[:2]],
    "another subject's": lambda net, old, new: [net.statement("eve", [0.0] * 9).raw],
    "another network's": lambda net, old, new: [net.statement("bob", [0.0], network="x").raw],
    "garbage": lambda net, old, new: [b"\x93\x01\xdb\xff\xff\xff\xff" + bytes(70)],
}
TRICKS = {
    "withhold": lambda net, node: hostile.withhold(node),
    "page for ever": lambda net, node: hostile.page_for_ever(node),
    "stall": lambda net, node: hostile.stall(node),
    "phantoms": lambda net, node: hostile.refer(peer(node), hostile.phantoms(net)),
    "echo the honest digest": lambda net, node: hostile.serve(
        node, [], peer(node).manager.summary(key_for("bob").id)
    ),
}


@pytest.mark.parametrize("attack", [*SERVED, *TRICKS])
@simulated
async def test_three_of_eight_change_nothing(net, attack):
    nodes = await net.grow(10)
    raters = [net.identity() for _ in range(6)]
    old = [net.statement("bob", [1.0] * 3, rater) for rater in raters]
    new = [net.statement("bob", [1.0] * 3 + [0.0], rater) for rater in raters]
    assert await peer(nodes[0]).dht.store(key_for("bob"), new)
    truth = await (await net.add(client=True)).trust("bob", model="runtrust")
    assert (truth.raters, truth.complete) == (6, True)

    for node in net.managers("bob")[:3]:
        if attack in SERVED:
            hostile.serve(node, SERVED[attack](net, old, new))
        else:
            TRICKS[attack](net, node)
    for _ in range(3):
        reader = await net.add(client=True)
        started = net.loop.time()
        assert await reader.trust("bob", model="runtrust") == truth
        assert net.loop.time() - started < 15

    assert (await reader.report("bob", 1.0)).reason is None
    await sleep(0.2)
    for asker in (reader, net.outsider("bob")):  # with and without a cached reading
        assert (await asker.trust("bob", model="runtrust")).raters == 7


@simulated
async def test_a_replayed_statement_does_not_rewind_its_rater(net):
    await net.grow(10)
    rater = net.outsider("bob")
    await rater.report("bob", 0.0)
    first = peer(rater).store.journal.get(("default", "bob")).acknowledged.raw
    await rater.report("bob", 1.0)
    for node in net.managers("bob"):
        hostile.answer(node, ReportRequest, ReportReply(Reason.CONFLICT, first))
    receipt = await rater.report("bob", 1.0)
    assert (receipt.sequence, receipt.replicas) == (3, 0)
    assert peer(rater).store.journal.get(("default", "bob")).history.good == 2


@simulated
async def test_a_read_repairs_a_stale_replica(net):
    await net.grow(10)
    first = net.managers("bob")[0]
    await peer(first).rpc.call(peer(first).me, StoreRequest(False, [net.statement("bob").raw]))
    assert net.copies("bob") is None
    assert (await net.outsider("bob").trust("bob", model="runtrust")).raters == 1
    await sleep(0.2)
    assert net.copies("bob") == 1


@simulated
async def test_no_answer_is_not_shown_as_no_ratings(net):
    await net.grow(12)
    reader = net.outsider("bob")
    await net.nodes[0].report("bob", 0.0)
    await sleep(1)
    await net.kill(*net.managers("bob"))
    trust = await reader.trust("bob", model="runtrust")
    assert not trust.complete


@simulated
async def test_only_what_changed_is_fetched(net):
    nodes = await net.grow(10)
    reader, key = await net.add(client=True), key_for("bob")
    stats = peer(reader).stats
    await peer(nodes[0]).dht.store(key, [net.statement("bob") for _ in range(400)])
    assert (await reader.trust("bob", model="runtrust")).raters == stats.statements_fetched == 400
    requests = stats.requests
    await reader.trust("bob", model="runtrust")
    assert stats.requests - requests == 4
    await nodes[1].report("bob", 0.0)
    assert (await reader.trust("bob", model="runtrust")).raters == stats.statements_fetched == 401
