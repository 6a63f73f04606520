"""A community under churn and a partition admits no expelled member, and locks out no other."""

from asyncio import TaskGroup, create_task, gather, sleep
from contextlib import contextmanager
from functools import lru_cache
from unittest.mock import patch

import pytest

from overlay.tasks import each
from protocols.limits import DAY
from protocols.membership.community import Community
from tests.overlay.membership.community import linked, members, until
from tests.overlay.membership.crowd import MINUTE, SPREAD, Crowd
from tests.overlay.membership.wiretap import wiretap
from tests.overlay.no_crypto import no_crypto
from tests.overlay.simulation import simulated
from trustnode.node.bans.following import Following


def shared_communities():
    """Nodes that hold the same records share the work of finding who is in."""
    found, records = lru_cache(256)(lambda tags: Community(map(records.get, tags))), {}

    def community(held):
        by_tag = {record.tag: record for record in held}
        records.update(by_tag)
        return found(frozenset(by_tag))

    return patch("protocols.membership.record_set.Community", community)


@contextmanager
def lean():
    """Leaves out the handshakes' arithmetic, and that everybody reads everybody's bulletin."""

    async def rest(following):
        return DAY

    with (
        no_crypto(),
        patch.object(Following, "_step", rest),
        patch("overlay.peer_cache._SPACING", 10.0),  # and contacts are saved less often
    ):
        yield


async def grow(crowd, size):
    await crowd.found()
    while (missing := min(size, 30) - len(crowd.people)) > 0:
        wave = min(missing, 1 + len(crowd.people) // 3)
        await gather(*(crowd.invite(uses=1 + (n % 8 == 7)) for n in range(wave)))
    await crowd.add_old_hands(size - len(crowd.people))


async def live(crowd, steps, seconds, *events):
    """Starts the events at random moments, and lets the last of them spread."""

    async def later(event):
        await sleep(crowd.random.uniform(0, seconds))
        await event()

    for event in events:
        steps.create_task(later(event))
    await sleep(seconds + SPREAD)


async def story(crowd, size):
    usual = [crowd.go_away] * (max(1, size // 20)) + [crowd.invite, crowd.invite_again] * 2
    await grow(crowd, size)
    await sleep(SPREAD)
    async with TaskGroup() as steps:
        await crowd.use_twice()
        await live(crowd, steps, 30, *usual, crowd.expel, crowd.expel)
        crowd.split()
        on_each_side = [lambda: crowd.expel(0), lambda: crowd.expel(1)]
        await crowd.use_twice()
        await live(crowd, steps, 60, *usual, *on_each_side)
        crowd.heal()
        await live(crowd, steps, 40, *usual, crowd.expel)
    await gather(*(crowd.invite_again() for _ in range(2)))
    for one in crowd.people:  # nobody reports or reads by a wrong clock, member or not
        one.node.peer.host.skew = 0.0
    await sleep(MINUTE + 10)


async def check_the_end(crowd):
    everybody = crowd.members()
    for pair in crowd.twins:
        kept = [twin for twin in pair if twin.id in members(everybody[0].node)]
        assert len(kept) == 1, "one use of an invitation seats one guest"
        for twin in set(pair) - set(kept):
            assert crowd.twin_served.get(twin, 0) < crowd.healed_at + MINUTE
        everybody += kept
    names = {one.id for one in everybody}
    for one in everybody:
        assert members(one.node) == names
        assert linked(one.node) and linked(one.node) <= names

    async def report_and_read(writer):
        assert (await writer.node.report(f"shop-{writer.id}", 1)).replicas
        await until(lambda: not writer.node.status()["outbox"])
        assert (await readers[writer].node.trust(f"shop-{writer.id}")).raters == 1

    readers = dict(zip(everybody, everybody[1:] + everybody[:1], strict=True))
    await each(everybody, report_and_read, 16)


async def play(net, size):
    net.loss, net.duplication = 0.02, 0.01
    crowd = Crowd(net)
    with wiretap(crowd.is_watched, crowd.on_data), shared_communities():
        pestering = create_task(crowd.pester())
        try:
            await story(crowd, size)
            assert not crowd.leaks
            await check_the_end(crowd)
        finally:
            pestering.cancel()
    assert crowd.verdicts and not crowd.leaks
    return crowd


@simulated
async def test_a_small_community(net):
    with lean():
        await play(net, 8)


@pytest.mark.slow
@simulated
async def test_a_small_community_with_nothing_left_out(net):
    await play(net, 12)


@pytest.mark.slow
@pytest.mark.longest
@simulated
async def test_a_community_of_200(net):
    with lean():
        crowd = await play(net, 200)
    assert len(crowd.verdicts) >= 4 and any(one.is_in_split for one in crowd.verdicts)
    assert any(len(pair) == 2 for pair in crowd.twins)
