"""A wrong clock hides no statement, blames no other, and misdates no rating for good."""

from asyncio import sleep

import pytest
from pytest import approx

from overlay.dht.known_peers import count_votes
from protocols.limits import DAY
from tests.overlay.simulation import key_for, peer, simulated

X = "ip:203.0.113.7"


def set_clock(node, skew):
    peer(node).host.skew = skew


async def published(reader, rater, subject=X):
    (reading,) = await peer(reader).reader.read([key_for(subject)])
    return reading.history_set[rater.id]


@pytest.mark.parametrize(
    ("skews", "off", "confirmed"),
    [
        ([], False, False),
        ([5], False, True),
        ([-9000], True, False),
        ([0, -9000], False, True),
        ([9000, -9000], False, True),
        ([9000, 9000], True, False),
        ([0, 0, -9000], False, True),
    ],
)
def test_our_own_clock_has_a_vote(skews, off, confirmed):
    vote = count_votes(skews, ties_against_us=True)
    assert (vote.off, vote.confirmed) == (off, confirmed)


@pytest.mark.parametrize("skew", [-3 * 3600, 3 * 3600])
@simulated
async def test_one_wrong_clock_in_three_is_the_one_that_is_blamed(net, skew):
    nodes = [*await net.grow(2), await net.add(skew=skew)]
    await sleep(5)
    assert [node.status()["ready"] for node in nodes] == [True, True, False]
    assert (await nodes[0].report(X, 0)).reason is None
    assert (await nodes[1].trust(X)).complete


@pytest.mark.parametrize("skew", [365 * DAY, -365 * DAY, -3600])
@pytest.mark.parametrize("asked_before", [True, False])
@simulated
async def test_a_reader_sees_all_once_its_clock_is_right(net, skew, asked_before):
    nodes = await net.grow(4)
    reader = await net.add(client=True)
    await nodes[0].report(X, 0)
    if asked_before:
        await reader.trust(X)
    set_clock(reader, skew)
    assert not (await reader.trust(X)).complete
    set_clock(reader, 0)
    await sleep(1)
    trust = await reader.trust(X)
    assert (trust.raters, trust.complete) == (1, True)


@simulated
async def test_clocks_that_managers_tolerate_hide_nothing_from_each_other(net):
    await net.grow(3)
    rater, reader = [await net.add(skew=skew, client=True) for skew in (590, -590)]
    assert (await rater.report(X, 0)).reason is None
    assert (await reader.trust(X)).raters == 1


@simulated
async def test_a_manager_lists_all_once_its_clock_is_right(net):
    nodes = await net.grow(3)
    await nodes[0].report(X, 0)
    await sleep(1)
    set_clock(nodes[1], 365 * DAY)
    assert not peer(nodes[1]).manager.listing(key_for(X).id).tags
    await sleep(30)
    set_clock(nodes[1], 0)
    assert net.copies(X) == 1


@pytest.mark.parametrize("skew", [400 * DAY, 3600, -2 * DAY, -4000 * DAY])
@pytest.mark.parametrize("restart", [False, True])
@simulated
async def test_ratings_get_their_true_dates_once_the_clock_is_right(net, skew, restart):
    nodes = await net.grow(3)
    rater = await net.add()
    await rater.report(X, 1)
    await sleep(100)
    set_clock(rater, skew)
    dates = []
    for _ in range(2):
        dates.append(net.now())
        assert "clock" in (await rater.report(X, 0)).reason
        await sleep(200)
    if restart:
        await net.kill(rater)
        rater = await net.restart(rater)
    set_clock(rater, 0)
    await sleep(10)
    history = await published(nodes[0], rater)
    assert [frame.end for frame in history.frames[1:]] == approx(dates, abs=1)


@simulated
async def test_wrong_peers_misdate_nothing(net):
    nodes = await net.grow(2, skew=-5 * DAY)
    rater, date = await net.add(), net.now()
    assert (await rater.report(X, 0)).reason
    for node in nodes:
        set_clock(node, 0)
    await sleep(100)
    assert (await published(nodes[0], rater)).last == approx(date, abs=1)


@pytest.mark.parametrize("restart", [False, True])
@simulated
async def test_alone_a_block_from_a_fast_clock_lapses(net, restart):
    node = await net.add(skew=400 * DAY)
    await node.report(X, 0)
    if restart:
        await net.stop(node)
        node = await net.restart(node)
    set_clock(node, 0)
    assert (await node.blocked(X)).blocked
    net.elapsed += 8 * DAY
    assert not (await node.blocked(X)).blocked


@pytest.mark.parametrize("skew", [-14 * DAY, -20_000 * DAY])
@simulated
async def test_alone_a_clock_that_falls_back_for_a_while_misdates_nothing(net, skew):
    node, date = await net.add(), net.now()
    await node.report(X, 0)
    for clock in (skew, 0):
        set_clock(node, clock)
        await sleep(5)
    other = await net.add()
    await sleep(5)
    assert (await published(other, node)).last == date


@pytest.mark.parametrize("restart", [False, True])
@simulated
async def test_a_whole_network_comes_back_from_the_future(net, restart):
    net.elapsed = 365 * DAY
    rater, other = await net.grow(2)
    await rater.report(X, 1)
    await sleep(5)
    await other.trust(X)
    if restart:
        await net.close()
    net.elapsed = 0
    if restart:
        rater, other = await net.restart(rater), await net.restart(other)
    await sleep(20)
    assert (await published(other, rater)).last == approx(net.now(), abs=30)
    assert (await rater.report(X, 0)).reason is None
    await sleep(5)
    (index,) = await peer(other).reader.read([key_for(rater.id, "rater")])
    assert index.history_set[X].ratings == (await published(other, rater)).ratings == 2


@simulated
async def test_a_fast_clock_that_is_put_right_while_the_node_is_stopped(net):
    reader = (await net.grow(2))[0]
    rater, date = await net.add(skew=7200), net.now()
    await rater.report(X, 0)
    await net.stop(rater)
    net.elapsed += 3 * 3600
    await net.restart(rater)
    await sleep(100)
    assert (await published(reader, rater)).last == approx(date, abs=1)


@simulated
async def test_alone_a_rating_from_before_the_clock_was_set_is_of_today(net):
    node = await net.add(skew=1000 - net.now())
    await node.report(X, 0)
    set_clock(node, 0)
    assert (await node.blocked(X)).reason == "you rated it bad, just now"


@simulated
async def test_a_clock_far_ahead_does_not_pass_off_lapsed_blocks_as_the_list(net):
    node = (await net.grow(3))[0]
    await node.report(X, 0)
    assert not (await node.block_list()).unknown
    set_clock(node, 10 * DAY)
    assert (await node.block_list()).unknown


@simulated
async def test_a_rating_made_offline_after_a_sleep_keeps_its_date(net):
    reader = (await net.grow(2))[0]
    laptop = await net.add(client=True)
    net.partition([laptop])
    net.elapsed += 20 * DAY
    date = net.now()
    await laptop.report(X, 0)
    await net.stop(laptop)
    net.heal()
    await net.restart(laptop, client=True)
    await sleep(100)
    assert (await published(reader, laptop)).last == approx(date, abs=1)
