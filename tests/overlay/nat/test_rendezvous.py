"""Real nodes, each behind its own NAT, find each other through a DHT in virtual time."""

from asyncio import sleep
from itertools import combinations

import pytest

from overlay.addresses import pack_address, show
from overlay.nat.bittorrent_dht import FetchedItem
from overlay.nat.meeting import addresses_to_call
from protocols.membership.rendezvous import (
    DAY,
    MeetingNote,
    NatKind,
    Whereabouts,
    pair_slots,
)
from protocols.wire.packets import Packet
from tests.overlay.nat.memory_dht import MemoryDht, move, pong
from tests.overlay.simulation import PORT, simulated
from tests.waiting import until

FIVE_MINUTES = 300


def hears(node, other):
    now = node.peer.host.net.loop.time()
    return any(
        link.name == other.id
        and link.admitted
        and link.contact.boot == other.peer.links._boot
        and now - link.heard < 30
        for link in node.peer.links.by_address.values()
    )


async def all_linked(*nodes, within):
    pairs = list(combinations(nodes, 2))
    await until(lambda: all(hears(a, b) and hears(b, a) for a, b in pairs), within, every=1)


async def community(dht, size):
    founder = await dht.node(network_key="sesame")
    invitation = await founder.invite(uses=size - 1, anywhere=True)
    nodes = [founder, *[await dht.node(invitation=invitation) for _ in range(size - 1)]]
    await all_linked(*nodes, within=FIVE_MINUTES)
    return nodes


def home_of(node):
    return node.peer.host.net.nats[node.peer.links.bound[0]]


def requests_of(dht, node, since):
    return [one for one in dht.requests[node.peer.links.bound[0]] if one[0] > since]


def calls_to(net, address):
    """Returns a list that grows by the time of each call to the address."""
    calls = []

    def tap(packet, source, target):
        if target == address and packet[0] == Packet.HELLO:
            calls.append(net.loop.time())

    net.tap = tap
    return calls


@simulated
async def test_three_homes_link_and_then_leave_the_dht_alone(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame")
    bob = await dht.node(invitation=await ann.invite(anywhere=True))
    cat = await dht.node(invitation=await ann.invite(anywhere=True))
    assert bob.peer.rendezvous.is_knocking
    await all_linked(ann, bob, within=60)
    await all_linked(ann, bob, cat, within=50)
    assert bob.peer.rendezvous.outside == (home_of(bob).public, PORT)
    assert bob.peer.rendezvous.nat is NatKind.STEADY

    await sleep(10)
    since, pings = net.loop.time(), []
    net.tap = lambda packet, source, target: target in dht.nodes and pings.append(source)
    await sleep(400)
    await all_linked(ann, bob, cat, within=0)
    assert not pings
    assert not any(requests_of(dht, node, since) for node in (ann, bob, cat))


@simulated
async def test_only_the_flag_makes_a_node_use_the_dht(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame", listen="45.9.9.1:7468")
    bob = await dht.node(invitation=await ann.invite())
    await ann.peer.rendezvous.first_round()
    await sleep(60)
    assert not dht.requests
    cat = await dht.node(invitation=await ann.invite(anywhere=True))
    await net.kill(bob)
    await sleep(120)
    assert set(dht.requests) == {node.peer.links.bound[0] for node in (ann, cat)}
    assert not ann.peer.rendezvous.sought


@simulated
async def test_a_member_that_moves_or_returns_is_found_again(net):
    dht = MemoryDht(net)
    ann, bob = await community(dht, 2)
    move(home_of(bob))
    await sleep(31)
    await all_linked(ann, bob, within=FIVE_MINUTES - 31)

    await net.kill(bob)
    await sleep(900)
    since = net.loop.time()
    await sleep(600)
    assert 0 < len(requests_of(dht, ann, since)) <= 14
    bob = await dht.node(bob.data_dir)
    await all_linked(ann, bob, within=120)


@simulated
async def test_a_guest_gets_in_through_a_later_member_with_the_founder_off_for_days(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame")
    early = await ann.invite(anywhere=True, expires=30 * DAY)
    bob = await dht.node(invitation=await ann.invite(anywhere=True))
    await all_linked(ann, bob, within=60)
    await net.kill(ann)
    net.elapsed += 7 * DAY
    await sleep(100)
    cat = await dht.node(invitation=early)
    await all_linked(bob, cat, within=120)
    assert not cat.peer.rendezvous.is_knocking


@pytest.mark.parametrize("hours", [-13.5, 13.5])
@pytest.mark.parametrize("later", [0, 8, 16])
@simulated
async def test_wrong_clocks_keep_nobody_apart(net, hours, later):
    dht = MemoryDht(net)
    net.elapsed += later * 3600
    ann = await dht.node(network_key="sesame")
    bob = await dht.node(invitation=await ann.invite(anywhere=True), skew=hours * 3600)
    await all_linked(ann, bob, within=90)


@simulated
async def test_two_members_behind_one_router_find_each_other_and_a_third(net):
    dht = MemoryDht(net)
    home = dht.home(machines=2)
    ann = await dht.node(network_key="sesame", home=home)
    invitation = await ann.invite(uses=2, anywhere=True)
    bob = await dht.node(invitation=invitation, listen=show((home.inside[1], PORT)))
    cat = await dht.node(invitation=invitation)
    await all_linked(ann, bob, cat, within=FIVE_MINUTES)
    assert bob.peer.rendezvous.outside[1] != PORT


@pytest.mark.slow
@simulated
async def test_two_nats_with_random_ports_are_told_apart_from_absence(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame", home=dht.home(symmetric=True))
    invitation = await ann.invite(anywhere=True)
    bob = await dht.node(invitation=invitation, home=dht.home(symmetric=True))
    for node, other in ((ann, bob), (bob, ann)):
        unlinked = await until(lambda: node.peer.rendezvous.unlinked, 120, every=1)  # noqa: B023
        assert unlinked == {other.id: ((home_of(other).public, PORT), NatKind.RANDOM)}
        assert node.peer.rendezvous.nat is NatKind.RANDOM
    await sleep(900)
    assert ann.peer.rendezvous.unlinked
    await net.kill(bob)
    await until(lambda: not ann.peer.rendezvous.unlinked, 600, every=5)


@simulated
async def test_an_expelled_member_is_not_sought_and_finds_nobody(net):
    dht = MemoryDht(net)
    ann, bob, eve = await community(dht, 3)
    await net.kill(eve)
    await ann.expel(eve.id)
    for node in (ann, bob):
        move(home_of(node))
    await sleep(31)
    await all_linked(ann, bob, within=FIVE_MINUTES)
    dht.items.clear()
    eve = await dht.node(eve.data_dir)
    await sleep(FIVE_MINUTES)
    assert set(eve.peer.rendezvous.sought) == {ann.id, bob.id}
    assert not any(meeting.note for meeting in eve.peer.rendezvous._meetings.values())
    assert not ann.peer.rendezvous.sought


@simulated
async def test_a_member_that_was_off_hears_of_an_expulsion_before_it_serves(net):
    dht = MemoryDht(net)
    ann, bob, eve = await community(dht, 3)
    await net.kill(bob, eve)
    await ann.expel(eve.id)
    await sleep(600)
    eve, bob = await dht.node(eve.data_dir), await dht.node(bob.data_dir)

    def has_heard():
        assert not hears(bob, eve)
        return eve.id in bob.peer.membership.community.shut_out

    await until(has_heard, FIVE_MINUTES, every=0.1)
    await all_linked(ann, bob, within=30)
    assert not hears(bob, eve)


@simulated
async def test_the_first_round_is_short_when_nobody_has_left_a_note(net):
    dht = MemoryDht(net)
    ann, bob = await community(dht, 2)
    await net.kill(ann, bob)
    dht.items.clear()
    bob = await dht.node(bob.data_dir)
    began = net.loop.time()
    await bob.peer.rendezvous.first_round()
    assert net.loop.time() - began < 20


@simulated
async def test_replayed_notes_make_nobody_call_and_delay_nobody(net):
    dht = MemoryDht(net)
    ann, bob = await community(dht, 2)
    old = [item for item, _ in dht.items.values()]
    await net.kill(bob)
    await sleep(60)
    meeting = ann.peer.rendezvous._meetings[bob.id]
    for _ in range(5):
        for item in old:
            dht.store(item._replace(sequence=dht.item(item.public).sequence + 1))
        await sleep(60)
        assert meeting.note
        assert not meeting._calling
    bob = await dht.node(bob.data_dir)
    await all_linked(ann, bob, within=FIVE_MINUTES)


@pytest.mark.slow
@simulated
async def test_a_member_that_names_a_strangers_address_gets_few_calls_sent_there(net):
    dht = MemoryDht(net)
    ann, eve = await community(dht, 2)
    await net.kill(eve)
    to_ann, from_ann = pair_slots(eve.peer.identity, ann.peer.identity.public)
    stranger = "47.1.1.1", 53
    calls = calls_to(net, stranger)
    there = Whereabouts((pack_address(stranger),), (), NatKind.OPEN)
    for number in range(100, 280):
        await sleep(5)
        theirs, ours = from_ann.to_read(net.now()), to_ann.to_read(net.now())
        nonce = theirs.open(dht.item(theirs.public).value, MeetingNote).nonce
        note = MeetingNote(number.to_bytes(8), nonce, there)
        dht.store(FetchedItem(ours.public, number, ours.seal(note, bytes(24))))
    assert 0 < len(calls) < 900  # under one packet a second


@simulated
async def test_a_silent_dht_is_named_and_tried_again(net):
    dht = MemoryDht(net)
    dht.is_up = False
    ann = await dht.node(network_key="sesame")
    bob = await dht.node(invitation=await ann.invite(anywhere=True))
    await sleep(120)
    assert "does not answer, by way of 46.0.0.1:6881" in bob.peer.rendezvous.problem
    dht.is_up = True
    await all_linked(ann, bob, within=90)
    assert bob.peer.rendezvous.problem is None


@simulated
async def test_a_dht_that_keeps_nothing_is_named(net):
    dht = MemoryDht(net)
    dht.copies = 0
    ann = await dht.node(network_key="sesame")
    bob = await dht.node(invitation=await ann.invite(anywhere=True))
    assert "takes none" in await until(lambda: bob.peer.rendezvous.problem, every=1)
    dht.copies = 8
    await all_linked(ann, bob, within=90)


@simulated
async def test_a_guest_is_no_longer_answered_once_its_invitation_is_cancelled(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame")
    bob = await dht.node(invitation=await ann.invite(anywhere=True))
    await until(lambda: ann.peer.rendezvous.sought == [bob.id], every=1)
    await net.kill(bob)
    await ann.cancel_invitations()
    await sleep(1)
    assert not ann.peer.rendezvous.sought


@simulated
async def test_one_dht_node_that_lies_does_not_change_our_address(net):
    dht = MemoryDht(net)
    liar = dht.nodes[0]

    def lie(ping, source):
        for packet in (b"d", b"d2:ip6:abc", pong(ping, ("47.1.1.1", 53))):
            net.carry(packet, liar, source)

    net.receivers[liar] = lie
    ann = await dht.node(network_key="sesame")
    await ann.invite(anywhere=True)
    for _ in range(6):
        await sleep(10)
        assert ann.peer.rendezvous.outside == (home_of(ann).public, PORT)


@simulated
async def test_a_router_whose_name_does_not_resolve_is_named(net):
    dht = MemoryDht(net)
    ann = await dht.node(network_key="sesame", dht_routers=["router.example:6881"])
    await ann.invite(anywhere=True)
    await sleep(5)
    assert "router.example:6881" in ann.peer.rendezvous.problem
    net.names["router.example"] = dht.nodes[0][0]
    await until(lambda: ann.peer.rendezvous.problem is None, every=1)


def whereabouts(outside=(), inside=()):
    packed = [tuple(pack_address((ip, PORT)) for ip in ips) for ips in (outside, inside)]
    return Whereabouts(*packed, NatKind.STEADY)


@pytest.mark.parametrize(
    ("there", "called"),
    [
        (whereabouts(["46.1.1.1"], ["192.168.1.3"]), ["46.1.1.1"]),
        (whereabouts(["127.0.0.1", "192.168.1.1", "224.0.0.1"]), []),
        (whereabouts(["45.1.1.1"], ["192.168.1.3", "192.168.1.2", "127.0.0.1"]), ["192.168.1.3"]),
        (whereabouts(["45.1.1.1"], ["169.254.1.1", "255.255.255.255", "0.0.0.0"]), []),
        (Whereabouts((b"", b"\1" * 7, b"\1\1\1\1\0\0"), (), NatKind.OPEN), []),
    ],
)
def test_a_note_makes_us_call_only_usable_addresses(there, called):
    here = whereabouts(["45.1.1.1"], ["192.168.1.2"])
    assert addresses_to_call(here, there) == [(ip, PORT) for ip in called]
