"""What managers refuse, and the limits that a flood meets."""

from asyncio import gather, sleep

import pytest

from overlay import limits
from overlay.rater.publisher import QuorumWrite
from protocols.limits import DAY
from protocols.reasons import Refused
from protocols.records.keys import Key, digest_of
from protocols.records.statement import sign, tag_of
from protocols.wire.messages import CheckRequest, OfferRequest, PingRequest, ReportRequest
from tests.overlay import hostile
from tests.overlay.simulation import key_for, peer, simulated


def report_of(statement):
    return ReportRequest(statement.raw, 0, [])


async def push(node, statement, to=slice(None)):
    dht = peer(node).dht
    managers = (await dht.locate(key_for(statement.subject).id)).managers
    write = QuorumWrite(dht.rpc, dht.me.id, managers[to], report_of(statement), wary=False)
    await write.run()
    await sleep(0.2)
    return write


@pytest.mark.parametrize("rewritten", [[1, 1, 1], [1, 1, 1, 1], [1] * 9, [1, 0], [0, 1, 0, 1, 1]])
@simulated
async def test_a_rewritten_past_is_refused_with_the_held_statement(net, rewritten):
    node, rater = (await net.grow(9))[0], net.identity()
    held = net.statement("bob", [1.0, 0.0, 0.0], rater)
    await push(node, held)
    write = await push(node, net.statement("bob", map(float, rewritten), rater))
    assert (write.committed, write.held) == (0, [held.raw] * 8)


@simulated
async def test_a_rater_cannot_rewrite_its_past_by_posing_as_a_replica(net):
    await net.grow(16)
    rater, manager = net.outsider("bob"), net.managers("bob")[0]
    far = max(net.nodes, key=lambda node: int(node.id, 16) ^ int.from_bytes(key_for("bob").id))
    await rater.report("bob", 0.0)
    await sleep(1)
    fake = net.statement("bob", [1.0] * 5, peer(rater).identity).raw
    hostile.serve(far, [fake])
    offer = OfferRequest([(key_for("bob").id, digest_of([tag_of(fake)]), 1)])
    await peer(far).rpc.call(peer(manager).me, offer)
    await sleep(2)
    assert peer(manager).stats.drops["conflict"] == 1
    assert net.copies("bob") == 1


@simulated
async def test_two_histories_become_one_everywhere(net):
    node, rater = (await net.grow(9))[0], net.identity()
    await push(node, net.statement("bob", [1.0, 1.0], rater), slice(0, 4))
    await push(node, net.statement("bob", [0.0, 0.0], rater), slice(4, 8))
    early = await (await net.add(client=True)).trust("bob", model="runtrust")
    await sleep(20)
    assert net.copies("bob") == 1
    assert await (await net.add(client=True)).trust("bob", model="runtrust") == early


@simulated
async def test_false_statements_are_refused_by_name(net):
    node = (await net.grow(9))[0]
    honest = net.statement("bob", [1.0, 0.0])
    impossible = honest.history._replace(chain=honest.history.chain._replace(reversals=7))
    refused = {
        "future": net.statement("bob", now=net.now() + 3600),
        "clock_behind": net.statement("bob", now=net.now() - 2 * DAY),
        "bad_signature": net.statement("bob", network="elsewhere"),
        "impossible_chain": sign(net.identity(), "main", "bob", "default", impossible, net.now()),
    }
    for reason, statement in refused.items():
        assert (await push(node, statement)).reasons == {reason: 8}
    assert net.copies("bob") == 0


@simulated
async def test_a_subject_is_never_its_own_manager(net):
    nodes = await net.grow(5)
    assert (await nodes[0].report(nodes[1].id, 0.0)).replicas == 3
    await sleep(20)
    key, statement = key_for(nodes[1].id), net.statement(nodes[1].id)
    assert [len(peer(n).manager.listing(key.id).tags) for n in nodes] == [1, 0, 1, 1, 1]
    reply = await peer(nodes[0]).rpc.call(peer(nodes[1]).me, report_of(statement))
    assert reply.reason == "own_subject"


@simulated
async def test_new_identities_cannot_push_out_established_raters(net, monkeypatch):
    monkeypatch.setattr(Key, "capacity", 10)
    nodes = await net.grow(9)
    await nodes[0].report("bob", 1.0)
    await sleep(1)
    await peer(nodes[1]).dht.store(key_for("bob"), [net.statement("bob") for _ in range(9)])
    await peer(nodes[1]).dht.store(key_for("bob"), [net.statement("bob") for _ in range(30)])
    late = await nodes[2].report("bob", 1.0)
    assert (late.replicas, "as many raters" in late.reason) == (0, True)
    assert (await nodes[0].report("bob", 0.0)).reason is None
    await sleep(1)
    assert net.copies("bob") == 10


@simulated
async def test_a_full_index_keeps_the_latest_subjects(net):
    nodes = await net.grow(3)
    start = net.now() - 1000
    await gather(*(nodes[0].report(f"s{n}", 1.0, at=start + n % 530) for n in range(7, 537)))
    await sleep(20)
    (reading,) = await peer(nodes[1]).reader.read([key_for(nodes[0].id, "rater")])
    assert set(reading.history_set) == {f"s{n}" for n in range(18, 530)}
    assert net.copies(nodes[0].id, "rater") == 512


@simulated
async def test_a_store_at_its_quota_takes_updates_but_nothing_new(net):
    nodes = await net.grow(3, quota_mb=0.1)
    rater = await net.add(client=True)
    receipts = [await rater.report(f"{n}" + "x" * 200, 1.0) for n in range(150)]
    assert receipts[0].reason is None
    assert "quota" in receipts[-1].reason
    assert (await rater.report(receipts[0].subject, 0.0)).reason is None
    assert nodes[0].status()["store_bytes"] < 250_000


@simulated
async def test_a_flood_is_refused_quickly_and_others_are_still_served(net, monkeypatch):
    monkeypatch.setattr(limits, "PUBLIC_REQUESTS", (50.0, 200.0))
    victim, flooder, other = await net.grow(3)
    rpc, target = peer(flooder).rpc, peer(victim).me
    replies = await gather(
        *(rpc.call(target, PingRequest()) for _ in range(600)), return_exceptions=True
    )
    refusals = [reply.reason for reply in replies if isinstance(reply, Refused)]
    assert set(refusals) == {"rate_limited"}
    assert len(refusals) > 380
    assert await peer(other).rpc.call(target, PingRequest())


@simulated
async def test_a_request_is_charged_for_the_work_it_causes(net, monkeypatch):
    victim, asker = await net.grow(2)
    rpc, target = peer(asker).rpc, peer(victim).me
    await asker.report("bob", 1.0)
    monkeypatch.setattr(limits, "ROWS_PER_UNIT", 1e-5)
    for key in (key_for("nobody"), key_for("bob")):  # only the second has a statement to list
        await rpc.call(target, CheckRequest([key.id]))
    with pytest.raises(Refused, match="rate_limited"):
        await rpc.call(target, PingRequest())


@simulated
async def test_a_far_node_cannot_be_used_as_storage(net):
    node = await net.add()
    for _ in range(45):
        await net.router()
    table = peer(node).table
    name = next(f"s{n}" for n in range(999) if table.rank(key_for(f"s{n}").id) >= limits.MAX_RANK)
    reply = await peer(node).rpc.call(table.me, report_of(net.statement(name)))
    assert reply.reason == "not_a_manager"
