"""What an expelled member can still do, and what becomes of the others."""

from asyncio import sleep

import pytest

from protocols.limits import DAY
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
from tests.overlay.simulation import key_for, simulated
from trustnode import InvalidInput


def deafen(node):
    """It takes no record from others, as a hostile program would not."""
    node.peer.membership.take = lambda records: None
    node.peer.doorkeeper.gate.hear = lambda link, word: None
    node.peer.doorkeeper.gate.meet = lambda link, meet=node.peer.doorkeeper.gate.meet: (
        meet(link),
        setattr(link, "admitted", True),
    )
    node.peer.doorkeeper.gate.review = lambda link: None


async def is_served(node, by):
    try:
        await node.peer.rpc.call(by.peer.me, messages.CheckRequest([key_for("shop").id]))
    except Refused:
        return False
    return True


@simulated
async def test_it_falls_with_its_guests_and_can_neither_read_nor_write(net):
    ann = await founder(net)
    bob, cy = await guest_of(net, ann), await guest_of(net, ann)
    dan = await guest_of(net, bob)
    eve = await guest_of(net, dan)
    await sleep(5)
    deafen(bob)
    assert await is_served(bob, cy)
    assert await ann.expel(bob.id) == [bob.id, dan.id, eve.id]
    await sleep(2)
    assert members(cy) == ids(ann, cy) and not await is_served(bob, cy)
    assert (await ann.report("secret", 0)).replicas == 2
    await bob.report("slander", 0)
    await sleep(60)
    assert (await bob.trust("secret")).raters == (await cy.trust("slander")).raters == 0
    assert "invite it again" in eve.status()["problem"] and not linked(eve)
    assert cy.status()["problem"] is None and (await cy.trust("secret")).complete
    fay = await guest_of(net, cy)
    with pytest.raises(Refused):
        await bob.peer.doorkeeper._exchange.fetch(cy.peer.me, whole=True)
    seen = await bob.peer.doorkeeper._exchange._list(cy.peer.me, whole=False)
    records = cy.peer.membership.records.by_tag
    assert seen and not any(fay.peer.identity.public in records[tag].raw for tag in seen)


@simulated
async def test_only_its_inviter_or_an_owner_may_and_an_owner_cannot_be(net):
    ann = await founder(net)
    bob, cy = await guest_of(net, ann), await guest_of(net, ann)
    dan, eve = await guest_of(net, bob), await guest_of(net, bob)
    await sleep(2)
    for by, whom, cause in (
        (cy, dan, "only its inviter"),
        (dan, bob, "only its inviter"),
        (bob, ann, "is an owner"),
        (bob, bob, "own ID"),
    ):
        with pytest.raises(InvalidInput, match=cause):
            await by.expel(whom.id)
    with pytest.raises(InvalidInput, match="no member"):
        await ann.expel("ab" * 20)
    assert await bob.expel(dan.id) == [dan.id] and await ann.expel(eve.id) == [eve.id]
    assert await bob.expel(dan.id) == [dan.id]
    await until(lambda: members(cy) == ids(ann, bob, cy))
    await until(lambda: "has been expelled" in (dan.status()["problem"] or ""))


@simulated
async def test_those_who_fell_can_be_invited_again_but_not_the_expelled(net):
    ann = await founder(net)
    bob = await guest_of(net, ann)
    cy, dan = await guest_of(net, bob), await guest_of(net, bob)
    eve = await guest_of(net, cy)
    await sleep(2)
    await net.stop(dan)
    await ann.expel(bob.id)
    await sleep(5)
    assert await cy.join(await ann.invite())
    dan = await back(net, dan, invitation=await cy.invite())
    with pytest.raises(InvalidInput, match="has been expelled"):
        await bob.join(await ann.invite())
    await until(lambda: members(ann) == ids(ann, cy, dan))
    await sleep(3)
    assert (await dan.report("shop", 0)).replicas >= 2 and not linked(eve)


@simulated
async def test_its_invitations_and_the_one_that_it_came_by_admit_nobody(net):
    ann = await founder(net)
    shared = await ann.invite(uses=9)
    bob, cy = await guest(net, shared), await guest(net, shared)
    its_own = await bob.invite(addresses=[ann.address])
    await ann.expel(bob.id)
    await sleep(2)
    for text, cause in ((shared, "cancelled"), (its_own, "no longer a member")):
        with pytest.raises(InvalidInput, match=cause):
            await guest(net, text)
    assert members(ann) == ids(ann, cy)


@pytest.mark.parametrize("how", ["restart", "outage", "sleep"])
@simulated
async def test_a_member_that_was_away_learns_of_it_before_it_serves(net, how):
    ann = await founder(net)
    bob, cy, dan = [await guest_of(net, ann) for _ in range(3)]
    await sleep(5)
    deafen(bob)
    if how == "restart":
        await net.stop(cy)
    else:
        net.partition([cy])
    await ann.expel(bob.id)
    await sleep(2 if how == "sleep" else 200)
    await net.stop(ann)
    if how == "sleep":
        cy.peer.host.skew = dan.peer.host.skew = DAY
        await sleep(2)
    served = []

    async def pester():
        for _ in range(100):
            bob.peer.tasks.spawn(ask())
            await sleep(0.05)

    async def ask():
        served.append(await is_served(bob, cy))

    pestering = bob.peer.tasks.spawn(pester())
    slow_until, slow = net.loop.time() + 1.5, dan.peer.me.ip
    net.blocked = lambda source, target: source[0] == slow and net.loop.time() < slow_until
    if how == "restart":
        cy = await back(net, cy)
    await pestering
    await sleep(4)
    assert served == [False] * 100 and members(cy) == ids(ann, cy, dan)
    await until(lambda: linked(cy) >= ids(dan))


@simulated
async def test_a_guest_that_the_expelled_had_only_admitted_stays(net):
    ann = await founder(net)
    bob = await guest_of(net, ann)
    cy = await guest_of(net, bob)
    text = await ann.invite(addresses=[cy.address])
    await net.stop(ann)
    dan = await guest(net, text)
    await sleep(2)
    net.elapsed += 30 * DAY
    assert await bob.expel(cy.id) == [cy.id]
    await sleep(10)
    assert members(bob) == members(dan) == ids(ann, bob, dan)


@simulated
async def test_so_does_one_that_it_admitted_beyond_a_partition(net):
    ann = await founder(net)
    bob = await guest_of(net, ann)
    cy, eve = await guest_of(net, bob), await guest_of(net, ann)
    text = await ann.invite(addresses=[cy.address])
    await sleep(2)
    await net.stop(ann)
    net.partition([bob])
    await bob.expel(cy.id)
    dan = await guest(net, text)
    await sleep(5)
    net.heal()
    await until(lambda: members(bob) == members(eve) == members(dan) == ids(ann, bob, dan, eve))
