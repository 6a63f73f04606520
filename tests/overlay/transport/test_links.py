"""What strangers, eavesdroppers and misconfigured peers get."""

from asyncio import sleep
from collections import Counter

import pytest

from overlay import limits
from overlay.transport.contact import ANYONE, Contact
from protocols.reasons import Refused
from protocols.wire.messages import Op
from protocols.wire.packets import Packet
from tests.overlay.simulation import PORT, peer, simulated


def record(net):
    seen = []
    net.tap = lambda packet, source, target: seen.append((packet, source, target))
    return seen


@simulated
async def test_an_eavesdropper_sees_no_subject_identity_or_network(net):
    seen = record(net)
    nodes = await net.grow(3, network="a-private-club")
    await nodes[0].report("a-recognisable-subject", 1.0)
    wire = b"".join(packet for packet, _, _ in seen)
    identity = peer(nodes[0]).identity
    for secret in (b"recognisable", b"private-club", identity.public, identity.id):
        assert secret not in wire


@simulated
async def test_an_unproven_address_gets_at_most_three_times_its_bytes_and_bounded_state(net):
    seen = record(net)
    target, _ = await net.grow(2, advertise="[2a01:ffff::1]:7468", bootstrap=["45.0.1.1:7468"])
    captured = [packet for packet, _, to in seen if to == peer(target).host.address]
    hello, links = captured[0], peer(target).links
    for n in range(1500):
        packet = hello if n % 3 else net.random.choice(captured)[: net.random.randrange(300)]
        del seen[:]
        links.receive(packet, (f"48.{n >> 8}.{n & 255}.1", PORT))
        assert sum(len(reply) for reply, _, _ in seen) <= 3 * len(packet)
        await sleep(0.007 if n < 1400 else 0)
    assert 900 < len(links._welcomed) <= limits.MAX_HALF_OPEN
    del seen[:]
    await sleep(30)
    assert not [to for _, _, to in seen if to[0].startswith("48.")]


@simulated
async def test_a_flood_of_forged_hellos_locks_nobody_out_not_even_the_forged_address(
    net, monkeypatch
):
    monkeypatch.setattr(limits, "OPEN_HELLOS", (0.1, 400.0))
    seen = record(net)
    target, _ = await net.grow(2)
    hello, links = seen[0][0], peer(target).links
    victim = ("49.0.0.1", PORT)

    def flood(rounds):
        for n in range(40 if rounds < 100 else 500):
            links.receive(hello, (victim[0], 1 + (rounds * 500 + n) % 60_000))
        if rounds:
            net.loop.call_later(0.02, flood, rounds - 1)

    flood(100)
    newcomer = await net.add(listen="49.0.0.1:7468", bootstrap=[target.address])
    assert newcomer.status()["peers"] == 2
    assert any(packet[0] == Packet.COOKIE and to == victim for packet, _, to in seen)
    await sleep(3)


@simulated
async def test_replayed_and_altered_packets_are_dropped(net):
    nodes = await net.grow(2)
    seen, target = record(net), peer(nodes[1])
    await peer(nodes[0]).rpc.call(target.me, Op.PING)
    packet, source, _ = seen[0]
    target.links.receive(packet, source)
    target.links.receive(packet[:12] + b"\xff" + packet[13:], source)
    assert (target.stats.drops["replayed_packet"], target.stats.drops["forged_packet"]) == (1, 1)
    assert len(seen) == 2


@simulated
async def test_an_id_must_be_proven(net):
    asker, other = await net.grow(2)
    claimed = Contact(net.identity().id, peer(other).address)
    for _ in range(2):  # over a fresh link, and over a new handshake
        with pytest.raises(Refused, match="unreachable"):
            await peer(asker).rpc.call(claimed, Op.PING)
        await sleep(8)
    assert list(peer(asker).table.live) == [int(other.id, 16)]


@simulated
async def test_a_node_without_the_network_key_gets_no_packet(net):
    members = await net.grow(3, network_key="open sesame")
    assert (await members[0].report("bob", 1.0)).replicas == 2
    seen = record(net)
    outsiders = [await net.add(network_key=key) for key in (None, "guess")]
    await sleep(10)
    for outsider in outsiders:
        assert not [packet for packet, _, to in seen if to == peer(outsider).address]
        assert "another network key" in outsider.status()["problem"]


@pytest.mark.parametrize(
    ("seed", "joiner", "cause"),
    [
        ({}, {"network": "other"}, "belongs to another network, not 'other'"),
        ({}, {"network_key": "secret"}, "does not use our network key"),
        ({"identity_work": 9}, {}, "demands 9 bits of identity work"),
        ({}, {"identity_work": 9}, "and we demand 9"),
        ({"client": True}, {}, "is a client"),
    ],
)
@simulated
async def test_a_node_says_why_it_is_alone(net, seed, joiner, cause):
    first = await net.add(**seed)
    second = await net.add(bootstrap=[first.address], **joiner)
    assert cause in second.status()["problem"]
    assert cause in (await second.report("bob", 1.0)).reason
    assert second.status()["peers"] == 0


@simulated
async def test_a_client_reports_and_reads_but_manages_nothing(net):
    nodes = await net.grow(4)
    client = await net.add(client=True)
    assert (await client.report("bob", 1.0)).replicas == 3
    await nodes[0].report("bob", 1.0)
    await sleep(30)
    assert (await client.trust("bob")).raters == 2
    assert client.status()["statements"] == 0
    assert {node.status()["peers"] for node in nodes} == {3}


@simulated
async def test_an_advertised_address_is_used_once_it_has_answered(net):
    first = await net.add()
    net.receivers["50.0.0.1", 9000] = lambda *arrival: net.receivers["50.0.0.1", PORT](*arrival)
    forwarded = await net.add(listen="50.0.0.1:7468", advertise="50.0.0.1:9000")
    await net.add(advertise="50.9.9.9:9000")
    await sleep(5)
    assert forwarded.address == "50.0.0.1:9000"
    assert [c.address for c in peer(first).table.live.values()] == [("50.0.0.1", 9000)]


@simulated
async def test_any_message_gets_a_reply_or_a_named_drop(net):
    sender, target = await net.grow(2)
    rpc, random = peer(sender).rpc, net.random
    values = [b"", bytes(20), bytes(36), b"x" * 8, -1, 2**63, True, None, "a", [], [b"a"], [1], {}]
    outcomes = Counter()
    for _ in range(1500):
        op = random.choice([op for op in Op if op > Op.BYE])
        try:
            fields = random.choices(values, k=random.randrange(4))
            await rpc.call(Contact(ANYONE, peer(target).address), op, *fields)
            outcomes["reply"] += 1
        except Refused as refusal:
            outcomes[refusal.reason] += 1
    assert outcomes.keys() <= {
        "reply",
        "malformed_message",
        "malformed_statement",
        "unknown_operation",
    }
    assert outcomes["reply"] > 10
