"""A node that others cannot reach becomes a client, and no other does."""

from asyncio import gather, sleep

import pytest

from overlay import limits
from overlay.addresses import pack_address, show
from overlay.transport.contact import Contact
from protocols.reasons import Reason, Refused
from protocols.wire.messages import ProbeRequest
from protocols.wire.packets import Packet
from tests.overlay import hostile
from tests.overlay.simulation import NEW_PORT, PORT, SIDE_PORT, Nat, peer, simulated

FEW_SECONDS = 6
RECHECK = 620
KINDS = {
    "router": lambda net, n: Nat(net, [f"192.168.{n}.2"]),
    "symmetric": lambda net, n: Nat(net, [f"192.168.{n}.2"], symmetric=True),
    "firewall": lambda net, n: Nat(net),
}


async def home(net, server, kind="router", **settings):
    nat = KINDS[kind](net, len(net.nats))
    return await net.add(listen=nat.listen, bootstrap=[server.address], **settings), nat


def is_client(node):
    return node.status()["client"]


def switches(node):
    """Grows by one at each change of role."""
    seen, peers = [], peer(node).known_peers
    switch = peers.set_unreachable
    peers.set_unreachable = lambda unreachable: seen.append(unreachable) or switch(unreachable)
    return seen


def block_other_ports(net):
    net.blocked = lambda source, target: source[1] in (NEW_PORT, SIDE_PORT)


async def raters(node, subject):
    trust = await node.trust(subject)
    assert trust.complete
    return trust.raters


@pytest.mark.parametrize(
    ("kind", "bootstrap"), [*((kind, []) for kind in KINDS), ("router", ["49.9.9.9:7468"])]
)
@simulated
async def test_one_server_and_many_homes_are_a_whole_network(net, kind, bootstrap):
    server = await net.add(bootstrap=bootstrap)
    homes = [(await home(net, server, kind))[0] for _ in range(9)]
    await sleep(2 * FEW_SECONDS)  # homes that meet each other take a second check
    for node in homes:
        status = node.status()
        assert (status["client"], status["ready"], status["problem"]) == (True, True, None)
        assert "cannot reach it" in status["client_reason"]
    expected = {"client": False, "client_reason": None, "peers": 0, "clients": 9, "ready": True}
    assert expected.items() <= server.status().items()
    for node in (server, homes[0]):
        assert (await node.report("shop", 0)).reason is None
    assert [await raters(node, "shop") for node in (server, homes[-1])] == [2, 2]
    assert peer(server).peer_cache.contacts() == []


@simulated
async def test_peers_drop_it_and_list_it_again_once_a_port_is_forwarded(net):
    servers = await net.grow(3)
    router = await net.router()  # it refuses probes
    net.loss = 0.1
    node, nat = await home(net, servers[0])
    await sleep(30)
    assert is_client(node)
    tables = [router.table, *(peer(server).table for server in servers)]
    assert not any(int(node.id, 16) in table.members or table.lost for table in tables)
    net.loss = 0
    await servers[0].report("shop", 1)
    await sleep(100)
    nat.forwards[PORT] = peer(node).host.address
    await sleep(RECHECK)
    assert not is_client(node) and net.copies("shop") == 1
    assert all(int(node.id, 16) in table.live for table in tables)
    assert {server.status()["clients"] for server in servers} == {0}
    nat.forwards.clear()
    await sleep(2 * RECHECK)
    assert is_client(node)


@simulated
async def test_what_it_alone_held_goes_to_the_servers(net):
    server = await net.add()
    block_other_ports(net)
    node, _ = await home(net, server)
    subjects = [server.id, *(f"s{n}" for n in range(40))]
    await sleep(60)
    manager = peer(node).manager
    held = [manager.candidate("subject", net.statement(subject)) for subject in subjects]
    peer(node).store.replicas.admit(held, net.now())
    net.heal()
    await sleep(RECHECK)
    assert is_client(node)
    await net.kill(node)
    assert {await raters(server, subject) for subject in subjects} == {1}


@simulated
async def test_no_report_is_lost_around_the_switch(net):
    server = await net.add()
    nodes = [server, *[(await home(net, server))[0] for _ in range(2)]]
    for n in range(40):
        await gather(sleep(0.1), *(node.report(f"s{n}", 1) for node in nodes))
    await sleep(30)
    assert [is_client(node) for node in nodes] == [False, True, True]
    await net.kill(*nodes[1:])
    assert {await raters(server, f"s{n}") for n in range(40)} == {3}


@pytest.mark.parametrize("trouble", ["loss", "firewalls", "refusals"])
@simulated
async def test_a_reachable_node_never_steps_down(net, trouble):
    if trouble == "refusals":
        node = await net.add(bootstrap=[show((await net.router()).me.address)])
    else:
        await net.add()
        if trouble == "firewalls":
            block_other_ports(net)
        node = await net.add()
    seen = switches(node)
    net.loss = 0.4 * (trouble == "loss")
    await sleep(3 * RECHECK)
    assert not seen and not is_client(node)


@pytest.mark.parametrize("other", ["server", "client", "stalling server"])
@simulated
async def test_one_liar_does_not_make_a_client(net, other):
    liar = await net.add()
    peer(liar).host.send_from_new_port = lambda packet, address: True
    node = await net.add()
    seen = switches(node)
    await sleep(1)  # the other comes amid the first check
    if other == "client":
        await net.add(client=True, bootstrap=[node.address])
    else:
        honest = await net.add(listen="49.0.0.1:7468")
        peer(node).links.called["49.0.0.1", PORT] = None  # no stranger
        if other == "stalling server":
            hostile.ignore(honest, ProbeRequest)
    await sleep(RECHECK)
    assert not seen


@simulated
async def test_two_unreachable_nodes_do_not_both_step_down(net):
    walls = Nat(net), Nat(net)
    pairs = walls, walls[::-1]
    nodes = await gather(*(net.add(listen=a.listen, bootstrap=[b.listen]) for a, b in pairs))
    await sleep(2 * RECHECK)
    assert [(is_client(node), node.status()["peers"]) for node in nodes] == [(False, 1)] * 2


@simulated
async def test_neighbours_join_through_it_and_it_serves_them_once_the_server_is_gone(net):
    server = await net.add()
    nat = Nat(net, ["192.168.0.2", "192.168.0.3"])
    first = await net.add(listen=nat.listen)
    second = await net.add(listen="192.168.0.3:7468", bootstrap=[nat.listen])
    await sleep(RECHECK + FEW_SECONDS)
    assert is_client(first) and is_client(second)
    await net.stop(second)
    second = await net.add(listen="192.168.0.3:7468", bootstrap=[nat.listen])
    assert (await second.report("shop", 1)).reason is None
    assert await raters(server, "shop") == 1
    await sleep(FEW_SECONDS)
    await net.stop(server)
    await sleep(60)
    assert (await second.report("inn", 1)).reason is None
    assert await raters(first, "inn") == 1


@simulated
async def test_it_starts_as_it_stopped_unless_it_advertises(net):
    server = await net.add()
    node, nat = await home(net, server)
    await sleep(FEW_SECONDS)
    assert (await node.invitation())["addresses"] == [server.address]
    await net.stop(node)
    node = await net.restart(node, listen=nat.listen)
    assert is_client(node) and server.status()["peers"] == 0
    await net.stop(node)
    nat.forwards[9000] = nat.inside[0], PORT
    node = await net.restart(node, listen=nat.listen, advertise=f"{nat.public}:9000")
    await sleep(RECHECK)
    assert not is_client(node) and server.status()["peers"] == 1


@simulated
async def test_a_forwarded_node_invites_to_the_address_that_peers_see(net):
    server = await net.add()
    nat = Nat(net, ["192.168.0.2"])
    nat.forwards[PORT] = "192.168.0.2", PORT
    node = await net.add(listen=nat.listen)
    await sleep(FEW_SECONDS)
    addresses = (await node.invitation())["addresses"]
    assert addresses == [f"{nat.public}:{PORT}", nat.listen, server.address]


@pytest.mark.slow
@simulated
async def test_idle_nodes_probe_rarely_and_a_set_client_never(net):
    first, second = await net.grow(2)
    node, _ = await home(net, first)
    client = await net.add(client=True)
    await sleep(1000)
    probed = []
    net.tap = lambda packet, source, target: source[1] == NEW_PORT and probed.append(target)
    await sleep(1800)
    counts = [probed.count(peer(one).host.address) for one in (first, second, client)]
    assert counts == [3, 3, 0]
    assert 0 < len(probed) - sum(counts) <= 20
    assert is_client(node) and client.status()["client_reason"] is None


@simulated
async def test_probes_go_only_to_the_asker_and_are_small_and_few(net):
    server = await net.add()
    asker = await net.router()
    target = Contact(peer(server).me.id, peer(server).host.address)
    victim = pack_address(("49.0.0.1", PORT))
    net.delay = 0.001, 0.001  # so that no request is repeated
    await asker.tasks.close()
    await sleep(8)
    packets = []
    net.tap = lambda *packet: packets.append(packet)
    await asker.rpc.call(target, ProbeRequest(bytes(13), SIDE_PORT, victim, 0))
    (request, _, _), *probes = [one for one in packets if one[1] != target.address]
    assert [(packet[0], to) for packet, _, to in probes] == [(Packet.PROBE, asker.me.address)] * 2
    assert sum(len(packet) for packet, _, _ in probes) < len(request)
    with pytest.raises(Refused, match=Reason.MALFORMED_MESSAGE):
        await asker.rpc.call(target, ProbeRequest(bytes(500), 0, victim, 0))
    calls = [asker.rpc.call(target, ProbeRequest(bytes(13), 0, victim, 0)) for _ in range(500)]
    await gather(*calls, return_exceptions=True)
    assert sum(source[1] == NEW_PORT for _, source, _ in packets) <= limits.PROBES_FOR_ONE[1] + 2
