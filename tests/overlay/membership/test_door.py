"""What liars, strangers and bad luck can do at the door, and what it costs when all is well."""

from asyncio import all_tasks, gather, sleep
from contextlib import suppress
from unittest.mock import patch

import pytest

from overlay.membership import exchange
from protocols.errors import StoreError
from protocols.identity import Identity
from protocols.limits import HOUR
from protocols.membership.records import Admission, Cancellation, make_claim, sign_record
from protocols.reasons import Refused
from protocols.wire import messages
from tests.overlay.membership.community import (
    back,
    founder,
    guest,
    guest_of,
    ids,
    linked,
    members,
    until,
)
from tests.overlay.membership.turncoat import LIES, Turncoat
from tests.overlay.membership.wiretap import wiretap
from tests.overlay.simulation import simulated
from trustnode import InvalidInput
from trustnode.node.joining import read_invitation


async def four(net):
    ann = await founder(net)
    guests = [await guest_of(net, ann) for _ in range(3)]
    await sleep(3)
    return ann, *guests


def data_to(node, seen):
    return wiretap(lambda name: name == node.id, lambda sender, *_: seen.append(sender))


async def pester(turncoat, node, seconds):
    for _ in range(int(seconds * 5)):
        turncoat.pester(node.peer.me.address)
        await sleep(0.2)


@pytest.mark.parametrize("lie", LIES)
@simulated
async def test_no_lie_hurries_a_member_that_comes_back_on_a_slow_line(net, lie):
    ann, bob, cy, dan = await four(net)
    await net.stop(cy)
    turncoat, served = Turncoat(net, bob, lie), []
    await ann.expel(bob.id)
    until_then, quick = net.loop.time() + 2, {bob.peer.me.ip, cy.peer.me.ip}
    net.blocked = lambda a, b: {a[0], b[0]} != quick and net.loop.time() < until_then
    with data_to(bob, served):
        again, _ = await gather(back(net, cy), pester(turncoat, cy, 5))
    assert cy.id not in served and members(again) == ids(ann, cy, dan)


@simulated
async def test_a_line_that_comes_up_as_the_last_knocks_fail_starts_them_again(net):
    ann, bob, cy, dan = await four(net)
    await net.stop(cy)
    turncoat, served = Turncoat(net, bob), []
    await ann.expel(bob.id)
    await sleep(1)
    began, quick = net.loop.time(), {bob.peer.me.ip, cy.peer.me.ip}
    net.blocked = lambda a, b: net.loop.time() - began < (2 if {a[0], b[0]} == quick else 3.5)
    with data_to(bob, served):
        again, _ = await gather(back(net, cy), pester(turncoat, cy, 6))
    assert cy.id not in served and members(again) == ids(ann, cy, dan)


@simulated
async def test_a_guest_whom_an_expelled_node_admits_first_claims_again(net):
    ann, bob, cy, dan = await four(net)
    text = await dan.invite(addresses=[bob.address, cy.address])
    await sleep(2)
    Turncoat(net, bob)
    await ann.expel(bob.id)
    await sleep(2)
    await net.kill(ann, dan)
    until_then, served = net.loop.time() + 0.7, []
    net.blocked = lambda a, b: a[0] == cy.peer.me.ip and net.loop.time() < until_then
    with data_to(bob, served):
        eve = await guest(net, text)
        await until(lambda: members(cy) == members(eve) == ids(ann, cy, dan, eve), 10)
    assert not served


@simulated
async def test_the_first_message_after_sleep_is_not_served(net):
    ann, bob, cy, _ = await four(net)
    net.partition([cy])
    turncoat, served = Turncoat(net, bob), []
    await ann.expel(bob.id)
    await sleep(5)
    assert bob.id in linked(cy)
    net.heal()
    net.elapsed += HOUR
    with wiretap(
        lambda name: name == bob.id, lambda by, _, asked: served.append((by, type(asked)))
    ):
        await pester(turncoat, cy, 4)
    assert (cy.id, messages.ReportRequest) not in served and bob.id not in members(cy)


@simulated
async def test_a_stranger_cannot_keep_us_verifying_or_pile_up_tasks(net):
    ann, bob, *_ = await four(net)
    await ann.expel(bob.id)
    Turncoat(net, bob)
    me, owner, rpc = bob.peer.identity, bob.peer.membership.keys.owner, bob.peer.rpc
    junk = [Cancellation(me.public, net.random.randbytes(16), 0) for _ in range(500)]
    junk = {one.tag: one for one in (sign_record(one, me, owner) for one in junk)}
    bob.peer.doorkeeper._exchange._excerpt_for = lambda asker: junk
    bob.peer.doorkeeper._exchange._is_member = lambda asker: False
    net.partition([ann, bob])
    tasks = len(all_tasks())
    with patch.object(exchange, "open_member_record", wraps=exchange.open_member_record) as opened:
        for _ in range(15):
            bob.peer.links.forget(bob.peer.links.by_address.get(ann.peer.me.address))
            with suppress(Refused):
                await rpc.call(ann.peer.me, messages.KnockRequest(net.random.randbytes(8), None))
            await sleep(1.5)
            assert len(all_tasks()) < tasks + 40
    assert 500 <= opened.call_count <= 3000
    assert not junk.keys() & ann.peer.membership.records.by_tag.keys()


@simulated
async def test_owners_alone_send_nothing_about_membership_until_one_invites(net):
    said = []
    with wiretap(lambda name: True, lambda *_: None, lambda *message: said.append(message)):
        owners = await net.grow(6, network_key="sesame")
        await net.stop(owners[0])
        await sleep(60)
    assert not said
    newcomer = await guest_of(net, owners[1])
    await until(lambda: all(newcomer.id in members(one) for one in owners[1:]), 5)


@simulated
async def test_a_guest_that_calls_many_members_is_witnessed_once(net):
    ann, *_ = await four(net)
    before = len(ann.peer.membership.records.by_tag)
    await guest_of(net, ann)
    await sleep(3)
    assert len(ann.peer.membership.records.by_tag) - before <= 3  # ticket, witness and inviter


@simulated
async def test_an_expulsion_holds_on_a_full_disk_and_is_saved_when_there_is_room(net):
    ann, bob, cy, dan = await four(net)
    with patch.object(cy.peer.store.member_records.__class__, "save", autospec=True) as save:
        save.side_effect = StoreError("the disk is full")
        with pytest.raises(StoreError):
            await ann.expel(dan.id)
    with patch.object(cy.peer.membership, "_save", side_effect=StoreError("the disk is full")):
        await ann.expel(bob.id)
        await until(lambda: bob.id not in linked(cy), 5)
    await sleep(3)
    await net.kill(ann, bob, cy, dan)
    assert members(await back(net, cy)) == ids(ann, cy, dan)


@simulated
async def test_an_inviter_is_told_if_its_guest_has_another_inviter(net):
    ann, bob, cy, _ = await four(net)
    eve = await guest_of(net, bob)
    second, membership = read_invitation(await cy.invite()), cy.peer.membership
    claim = make_claim(second.ticket, Identity(second.seed), eve.peer.identity)
    admission = Admission(cy.peer.identity.public, claim, int(net.now()) + 1)
    membership.take([sign_record(admission, cy.peer.identity, membership.keys.owner)])
    await sleep(3)
    with pytest.raises(InvalidInput, match=f"{cy.id} has invited it too"):
        await bob.expel(eve.id)
    await sleep(3)
    assert await cy.expel(eve.id) == [eve.id]
    await until(lambda: eve.id not in members(ann))
