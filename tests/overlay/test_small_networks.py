"""One server with clients, nodes that run briefly, and small quotas."""

from asyncio import gather, sleep

import pytest

from protocols.limits import DAY
from tests.overlay.simulation import peer, simulated


async def seen(node, subject):
    trust = await node.trust(subject)
    return trust.raters, trust.complete


@pytest.mark.parametrize("own_bootstrap", [False, True])
@simulated
async def test_one_server_and_its_clients_are_a_whole_network(net, own_bootstrap):
    address = net.new_address()
    server = await net.add(listen=address, bootstrap=[address] * own_bootstrap)
    assert (await server.report("early", 0)).replicas == 0
    one, other = await net.grow(2, client=True)
    assert (await server.report("shop", 0)).reason is None
    assert (await one.report("shop", 0)).reason is None
    assert (await one.report(server.id, 1)).reason is None
    for node in (server, other):
        answers = [await seen(node, name) for name in ("early", "shop", server.id, "nobody")]
        assert answers == [(1, True), (2, True), (1, True), (0, True)]
    expected = {"peers": 0, "clients": 2, "outbox": 0, "ready": True, "problem": None}
    assert expected.items() <= server.status().items()


@simulated
async def test_clients_are_counted_while_they_run(net):
    server = await net.add()
    idle, leaving, dying = await net.grow(3, client=True)
    await net.stop(leaving)
    await sleep(1)
    assert server.status()["clients"] == 2
    await net.kill(dying)
    await sleep(1500)
    assert server.status()["clients"] == 1
    assert idle.status()["clients"] == 0


@simulated
async def test_a_server_goes_on_while_its_clients_are_away_and_hands_over_to_a_second(net):
    server, client = await net.add(), await net.add(client=True)
    await client.report(server.id, 0)
    await net.stop(client)
    await net.stop(server)
    server = await net.restart(server)
    assert (await server.report("shop", 1)).reason is None
    second = await net.add()
    await sleep(10)
    assert (await seen(second, server.id), await seen(second, "shop")) == ((1, True), (1, True))


@simulated
async def test_a_server_cut_off_from_a_large_network_is_not_whole_for_having_a_client(net):
    server = (await net.grow(12))[0]
    client = await net.add(client=True)
    net.partition([server, client])
    await sleep(100)
    assert (await server.report("shop", 0)).replicas == 0
    assert not (await server.trust("shop")).complete


@simulated
async def test_one_clients_wrong_clock_does_not_stop_its_server(net):
    server = await net.add()
    client = await net.add(client=True, skew=-3 * 3600)
    assert (server.status()["ready"], client.status()["ready"]) == (True, False)


@pytest.mark.parametrize("servers", [1, 3])
@simulated
async def test_a_short_run_expires_statements_and_frees_the_quota(net, servers):
    nodes = await net.grow(servers, quota_mb=0.05)
    rater = await net.add(client=True)
    receipts = [await rater.report(f"s{n}", 1) for n in range(150)]
    assert "quota" in receipts[-1].reason
    await net.close()
    net.elapsed += 100 * DAY
    nodes = [await net.restart(node, quota_mb=0.05) for node in nodes]
    newcomer = await net.add(client=True)
    await sleep(15)
    assert {node.status()["statements"] for node in nodes} == {0}
    assert (await newcomer.report("new", 1)).reason is None


@simulated
async def test_a_server_whose_clock_is_ahead_expires_nothing(net):
    server, client = await net.add(), await net.add(client=True)
    await client.report("shop", 1)
    await sleep(5)
    peer(server).host.skew = 400 * DAY
    await sleep(3700)
    assert server.status()["statements"] == 3


@simulated
async def test_own_ratings_take_none_of_the_quota(net):
    server = await net.add(quota_mb=0.05)
    client = await net.add(client=True)
    receipts = await gather(*(server.report(f"s{n % 300}", 1) for n in range(900)))
    await sleep(5)
    assert not any(receipt.reason for receipt in receipts)
    assert server.status()["store_bytes"] > 4 * 0.05 * 2**20
    await net.stop(server)
    await net.restart(server, listen=server.address, quota_mb=0.05)
    await sleep(10)
    assert not any([(await client.report(f"s{n}", 1)).reason for n in range(20)])


@simulated
async def test_a_refused_report_does_not_hurry_the_others(net):
    await net.add(quota_mb=0)
    rater = await net.add(client=True)
    await gather(*(rater.report(f"s{n}", 1) for n in range(40)))
    await sleep(1000)
    before = peer(rater).stats.lookups
    await rater.report("one more", 1)
    await sleep(60)
    assert 5 < peer(rater).stats.lookups - before < 40 + 15


@pytest.mark.parametrize("with_client", [False, True])
@simulated
async def test_a_server_that_lost_its_fellows_stores_only_if_a_client_answers(net, with_client):
    server = (await net.grow(3))[0]
    client = await net.add(client=True)
    net.partition([server, client] if with_client else [server])
    await sleep(60)
    assert (await server.report("shop", 0)).replicas == with_client
    assert not (await server.trust("shop", model="beta")).complete


@simulated
async def test_a_server_whose_only_client_disputes_its_clock_calls_nothing_complete(net):
    server, client = await net.add(), await net.add(client=True)
    await client.report("shop", 0)
    peer(server).host.skew = 100 * DAY
    assert await seen(server, "shop") == (0, False)
