"""Large communities behind NAT: who is found when, and what it costs the DHT."""

from asyncio import sleep

import pytest

from protocols.identity import Identity
from protocols.membership.records import make_claim
from protocols.wire.invitation import decode
from tests.overlay.nat.memory_dht import MemoryDht, move
from tests.overlay.nat.test_rendezvous import FIVE_MINUTES, all_linked, hears, home_of, requests_of
from tests.overlay.simulation import simulated
from tests.waiting import until

pytestmark = pytest.mark.slow


def busiest_ten_seconds(requests):
    """Counts what one DHT node would get if it were asked in every search."""
    return max(
        sum(1 + (kind == "put") for when, kind, _ in requests if start <= when <= start + 10)
        for start, _, _ in requests
    )


@simulated
async def test_the_only_two_of_200_that_run_find_each_other(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame")
    text = await ann.invite(uses=199, anywhere=True)
    bob = await dht.node(invitation=text)
    await all_linked(ann, bob, within=FIVE_MINUTES)
    invitation = decode(text)
    for guest in (net.identity() for _ in range(198)):
        claim = make_claim(invitation.ticket, Identity(invitation.seed), guest)
        ann.peer.membership.witness(invitation.ticket, claim, guest.name)
    await until(lambda: len(bob.peer.rendezvous.sought) == 198, every=1)

    await net.kill(bob)
    await sleep(1800)
    bob = await dht.node(bob.data_dir)
    await all_linked(ann, bob, within=FIVE_MINUTES)
    move(home_of(bob))
    await sleep(31)
    await all_linked(ann, bob, within=FIVE_MINUTES - 31)
    for node in (ann, bob):
        assert busiest_ten_seconds(requests_of(dht, node, 0)) <= 40


@simulated
async def test_twelve_guests_of_one_invitation_get_in_and_go_on_without_the_founder(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame")
    text = await ann.invite(uses=12, anywhere=True)
    nodes = [await dht.node(invitation=text) for _ in range(12)]
    await until(lambda: all(node.peer.membership.is_member for node in nodes), 600, every=5)
    await until(lambda: not any(node.peer.rendezvous.sought for node in nodes), 600, every=5)

    await net.kill(ann)
    moved = nodes[:3]
    for node in moved:
        move(home_of(node))
    await sleep(31)

    def are_back():
        return all(sum(hears(node, other) for other in nodes) >= 8 for node in moved)

    await until(are_back, FIVE_MINUTES - 31, every=5)
    await sleep(FIVE_MINUTES)
    since = net.loop.time()
    await sleep(120)
    assert sum(len(requests_of(dht, node, since)) for node in nodes) <= 8 * (2 + 3)
