"""While a quarter of the known servers are silent together, no answer is called complete."""

from asyncio import gather, sleep

import pytest

from overlay.limits import LOST_FOR
from protocols.limits import DAY
from tests.overlay.simulation import peer, simulated

HOST = "ip:45.9.0.1"


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


async def completeness(*nodes):
    """Of every kind of answer, at each node."""
    answers = set()
    for node in nodes:
        answers.add((await node.trust("bob")).complete)
        answers.add((await node.blocked(HOST)).complete)
        answers.add((await node.standing(HOST))["complete"])
        answers.add(not (await node.block_list()).stale)
    return answers


async def settled(net, size):
    nodes = await net.grow(size)
    await sleep(30)
    assert await completeness(*nodes) == {True}
    return nodes


async def restart(net, node, **settings):
    await net.stop(node)
    return await net.restart(node, listen=node.address, **settings)


@pytest.mark.parametrize(("size", "apart"), [(2, 1), (4, 1), (4, 2), slow(8, 2), slow(20, 5)])
@simulated
async def test_both_sides_of_a_split_say_so_until_it_heals(net, size, apart):
    nodes = await settled(net, size)
    net.partition(nodes[:apart])
    await sleep(30)
    assert await completeness(*nodes) == {False}
    await sleep(130)  # in which each has greeted its bootstrap peers in vain
    assert await completeness(*nodes) == {False}
    assert size == 2 or "split" in nodes[-1].status()["problem"]
    await nodes[-1].report("bob", 1.0)
    net.heal()
    await sleep(60)
    assert await completeness(*nodes) == {True}
    assert {(await node.trust("bob")).raters for node in nodes} == {1}


@pytest.mark.slow
@simulated
async def test_nothing_is_complete_after_a_split_until_both_sides_have_caught_up(net):
    nodes = await settled(net, 24)
    net.partition(nodes[:8])
    await sleep(30)
    subjects = [f"shop-{n}" for n in range(20)]
    await gather(*(node.report(name, 1) for name in subjects for node in (nodes[0], nodes[-1])))
    await gather(*(node.rank(subjects, model="beta") for node in nodes[5:11]))
    net.heal()
    for _ in range(40):
        ranked = await gather(*(node.rank(subjects, model="beta") for node in nodes[5:11]))
        answers = {(trust.raters, trust.complete) for trusts in ranked for trust in trusts}
        assert (1, True) not in answers
        await sleep(2)
    assert answers == {(2, True)}


@pytest.mark.parametrize(("size", "apart"), [(5, 1), (9, 2)])
@simulated
async def test_less_than_a_quarter_raises_no_doubt(net, size, apart):
    nodes = await settled(net, size)
    await net.kill(*nodes[:apart])
    await sleep(30)
    assert await completeness(*nodes[apart:]) == {True}


@pytest.mark.parametrize("client", [False, True])
@pytest.mark.parametrize("apart", [1, 2])
@simulated
async def test_the_very_first_answer_after_a_split_says_so(net, client, apart):
    nodes = await settled(net, 4)
    asker = await net.add(client=True) if client else nodes[-1]
    assert (await asker.trust("bob")).complete
    await sleep(40)  # so that the next read only compares digests
    assert (await asker.trust("bob")).complete
    net.partition(nodes[:apart])
    assert not (await asker.trust("bob")).complete


@pytest.mark.parametrize("size", [4, slow(12)])
@simulated
async def test_the_doubt_outlasts_restarts_and_days(net, size):
    nodes = await settled(net, size)
    net.partition(nodes[: size // 4])
    await sleep(30)
    node = nodes[-1]
    for _ in range(2):
        node = await restart(net, node)
        assert await completeness(node) == {False}
        net.elapsed += 2 * DAY
        await sleep(130)
        assert await completeness(node) == {False}
    net.heal()
    await sleep(60)
    assert await completeness(node, await restart(net, nodes[-2])) == {True}


@simulated
async def test_a_node_that_was_off_when_it_split_says_so_at_once(net):
    nodes = await settled(net, 6)
    await net.stop(nodes[-1])
    net.partition(nodes[:2])
    net.elapsed += DAY
    node = await net.restart(nodes[-1], listen=nodes[-1].address, bootstrap=[nodes[3].address])
    assert await completeness(node) == {False}


@simulated
async def test_goodbyes_raise_no_doubt_and_the_dead_are_forgotten(net):
    nodes = await settled(net, 12)
    for node in nodes[6:]:
        await net.stop(node)
    await sleep(30)
    node = await restart(net, nodes[1])
    assert await completeness(nodes[0], node) == {True}
    await net.kill(*nodes[2:6])
    await sleep(30)
    assert await completeness(node) == {False}
    net.elapsed += LOST_FOR
    assert await completeness(node) == {True}


@pytest.mark.slow
@simulated
async def test_servers_that_die_one_by_one_are_no_split(net):
    nodes = await settled(net, 9)
    for node in nodes[6:]:
        await net.kill(node)
        await sleep(700)
    assert await completeness(*nodes[:2]) == {True}


@simulated
async def test_a_new_server_at_the_address_of_a_dead_one_ends_the_doubt(net):
    nodes = await settled(net, 3)
    await net.kill(nodes[2])
    await sleep(30)
    assert await completeness(nodes[0]) == {False}
    await net.add(listen=nodes[2].address)
    await sleep(30)
    assert await completeness(*net.nodes) == {True}


@simulated
async def test_those_that_a_new_key_shuts_out_are_not_missed(net):
    nodes = await net.grow(3, network_key="old")
    await gather(*(net.stop(node) for node in nodes[:2]))
    kept = [await net.restart(n, listen=n.address, network_key="new") for n in nodes[:2]]
    await sleep(30)
    assert await completeness(*kept) == {True}
    assert len(peer(kept[0]).table.live) == 1


@pytest.mark.parametrize("client", [False, True])
@simulated
async def test_a_newcomer_shares_the_doubt_of_those_that_it_joins(net, client):
    nodes = await settled(net, 4)
    net.partition(nodes[2:])
    await sleep(30)
    node = await net.add(client=client)
    assert await completeness(node) == {False}
    await sleep(60)
    node = await restart(net, node, client=client)
    assert await completeness(node, *nodes) == {False}
    await sleep(60)
    assert await completeness(node, *nodes) == {False}
    net.heal()
    await sleep(60)
    assert await completeness(*net.nodes) == {True}


@simulated
async def test_those_that_were_off_learn_of_a_goodbye_from_the_others(net):
    hub, leaving, *sleepers = await settled(net, 4)
    for node in (*sleepers, leaving):
        await net.stop(node)
        await sleep(1)
    woken = [await net.restart(node, listen=node.address) for node in sleepers]
    await sleep(60)
    assert await completeness(hub, *woken) == {True}


@simulated
async def test_a_client_does_not_miss_its_only_server_once_another_answers(net):
    hub, client = await net.add(), await net.add(client=True)
    await net.stop(client)
    await net.stop(hub)
    await net.add()
    assert await completeness(await net.restart(client, client=True)) == {True}


@pytest.mark.parametrize("silent_for", [0, 100])
@simulated
async def test_a_server_that_is_shut_out_is_not_missed(net, silent_for):
    *kept, gone = await settled(net, 3)
    await net.kill(gone)
    await sleep(silent_for)
    for node in kept:
        peer(node).known_peers.on_shut_out(bytes.fromhex(gone.id))
    await sleep(60)
    assert await completeness(*kept) == {True}
    assert await completeness(await restart(net, kept[1])) == {True}
