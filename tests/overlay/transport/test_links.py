"""What strangers, eavesdroppers and misconfigured peers get."""

from asyncio import sleep
from collections import Counter

import msgpack
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from overlay import limits
from overlay.addresses import parse_address, show
from overlay.transport.contact import Contact
from protocols.reasons import Refused
from protocols.wire.messages import ByeRequest, PingRequest, Request
from protocols.wire.noise import Handshake
from protocols.wire.packets import HEAD, HELLO, HELLO_FORMAT, VERSION, Packet
from tests.overlay.simulation import PORT, peer, psk_of, simulate, simulated


class LaterRelease:
    """It keeps to what docs/protocol.md fixes for all versions, and speaks the next one."""

    def __init__(self, net, network_key):
        self._net, self._psk = net, psk_of(network_key)
        self.address = parse_address(net.new_address(), "")
        net.receivers[self.address] = self._receive

    def call(self, address, hello_format=HELLO_FORMAT):
        message = self._handshake(True).write(b"main".ljust(79, b"\0") + bytes([VERSION + 1]))
        head = HELLO.pack(Packet.HELLO, 1, hello_format, bytes(16))
        self._net.carry(head + message, self.address, address)

    def _receive(self, packet, source):
        kind, index = HEAD.unpack_from(packet)
        if kind == Packet.HELLO:
            assert self._handshake(False).read(packet[HELLO.size :])[79] == VERSION
            refusal = HEAD.pack(Packet.REFUSE, index) + b"wire_version" + bytes([VERSION + 1])
            self._net.carry(refusal, self.address, source)

    def _handshake(self, initiator):
        static = X25519PrivateKey.from_private_bytes(bytes([7]) * 32)
        return Handshake(initiator, static, bytes([8]) * 32, self._psk, b"trustnode wire 1")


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
    await peer(nodes[0]).rpc.call(target.me, PingRequest())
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
            await peer(asker).rpc.call(claimed, PingRequest())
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
    links, random = peer(sender).links, net.random
    link = links.by_address[peer(target).address]
    values = [b"", bytes(20), bytes(16), b"x" * 8, -1, 2**63, True, None, "a", [], [b"a"], [1], {}]
    tags = [
        kind.__struct_config__.tag for kind in Request.__subclasses__() if kind is not ByeRequest
    ]
    replies, listener = {}, peer(sender).rpc
    listener._on_reply = lambda link, number, plain: replies.update({number: plain[5:]})
    for number in range(2**31, 2**31 + 1500):
        message = [random.choice([*tags, 99]), *random.choices(values, k=random.randrange(4))]
        links.send(link, b"\0" + number.to_bytes(4) + msgpack.packb(message))
        await sleep(0.001)
    await sleep(0.1)
    answers = [msgpack.unpackb(replies[number]) for number in range(2**31, 2**31 + 1500)]
    outcomes = Counter(answer[1] if answer[0] == 0 else "reply" for answer in answers)
    assert outcomes.keys() <= {"reply", "malformed_message", "malformed_statement", "not_served"}
    assert outcomes["reply"] > 10


@pytest.mark.parametrize("network_key", [None, "open sesame"])
@pytest.mark.parametrize("we_call", [True, False])
@simulated
async def test_a_node_that_meets_a_later_wire_version_names_both(net, network_key, we_call):
    later = LaterRelease(net, network_key)
    seen = record(net)
    bootstrap = [show(later.address)] if we_call else []
    node = await net.add(network_key=network_key, bootstrap=bootstrap)
    if not we_call:
        later.call(peer(node).address)
        await sleep(1)
        (hello, _, _), (refusal, _, _) = seen
        assert refusal[5:] == b"wire_version" + bytes([VERSION]) and len(refusal) < len(hello)
    words = (
        f"{show(later.address)} speaks wire version {VERSION + 1}, and this node speaks version "
        f"{VERSION}: all nodes of a group must upgrade together"
    )
    assert node.status()["problem"].count(words) == 1
    assert words in (await node.report("bob", 1.0)).reason


def test_another_version_is_logged_once_also_by_a_node_that_has_peers(caplog):
    async def scenario(net):
        node, _ = await net.grow(2)
        for _ in range(3):
            LaterRelease(net, None).call(peer(node).address)
        await sleep(1)
        assert node.status()["problem"] is None

    simulate(scenario)
    assert caplog.text.count("must upgrade together") == 1


@simulated
async def test_a_hub_whose_clients_speak_another_version_says_so_until_one_upgrades(net):
    hub, client = await net.add(), await net.add(client=True)
    await client.report("bob", 1.0)
    await net.stop(client)
    LaterRelease(net, None).call(peer(hub).address)
    await sleep(1)
    assert "must upgrade together" in hub.status()["problem"]
    await net.restart(client, client=True)
    assert hub.status()["problem"] is None


@pytest.mark.parametrize("hello_format", [HELLO_FORMAT, 9])
@simulated
async def test_a_stranger_of_another_version_gets_no_packet_and_is_not_named(net, hello_format):
    node = await net.add(network_key="open sesame")
    seen, stranger = record(net), LaterRelease(net, "guess")
    stranger.call(peer(node).address, hello_format)
    await sleep(1)
    assert len(seen) == 1
    assert show(stranger.address) not in node.status()["problem"]
