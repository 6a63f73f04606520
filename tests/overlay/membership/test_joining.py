"""Whom an invitation admits."""

from asyncio import gather, sleep

import pytest

from protocols.limits import DAY
from protocols.wire.invitation import decode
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
from tests.overlay.simulation import simulated
from trustnode import InvalidInput


@simulated
async def test_a_guest_is_in_when_it_has_started_and_never_learns_the_key(net):
    ann = await founder(net)
    started = net.loop.time()
    bob = await guest_of(net, ann)
    assert net.loop.time() - started < 2
    assert members(ann) == members(bob) == ids(ann, bob)
    assert (await bob.report("shop", 0)).replicas == 2
    assert not bob.status()["open"] and bob.peer.membership.keys.signer is None
    assert not any(
        b"sesame" in file.read_bytes() for file in bob.data_dir.iterdir() if file.is_file()
    )
    await net.stop(bob)
    bob = await back(net, bob)
    assert (await bob.trust("shop")).complete and bob.status()["peers"] == 1


@simulated
async def test_an_invitation_admits_as_many_as_it_says(net):
    ann = await founder(net)
    text = await ann.invite(uses=2)
    bob, cy = await guest(net, text), await guest(net, text)
    with pytest.raises(InvalidInput, match="has been used"):
        await guest(net, text, directory=net.directory / "late")
    assert members(ann) == ids(ann, bob, cy)
    assert not (net.directory / "late" / "network.json").exists()
    await net.stop(bob)
    assert (await back(net, bob, invitation=text)).status()["peers"] == 2


@simulated
async def test_a_cancelled_or_expired_one_admits_nobody_also_with_the_inviter_off(net):
    ann = await founder(net)
    bob = await guest_of(net, ann)
    cancelled, expired, good = await ann.invite(), await ann.invite(expires=60), await ann.invite()
    with pytest.raises(InvalidInput, match="only the inviter"):
        await bob.cancel_invitations(cancelled)
    assert await ann.cancel_invitations(cancelled) == 1
    await sleep(61)
    await net.stop(ann)
    for text, cause in ((cancelled, "cancelled"), (expired, "expired")):
        with pytest.raises(InvalidInput, match=cause):
            await guest(net, text)
    cy = await guest(net, good)
    assert bob.peer.membership.community.members[cy.id].inviter == ann.id
    assert (await cy.report("shop", 0)).replicas == 2


@simulated
async def test_cancelling_all_keeps_those_who_are_in(net):
    ann = await founder(net)
    text, _ = await ann.invite(uses=5), await ann.invite()
    bob = await guest(net, text)
    assert await ann.cancel_invitations() == 2
    assert await ann.cancel_invitations() == 0
    with pytest.raises(InvalidInput, match="cancelled"):
        await guest(net, text)
    assert members(ann) == members(bob) == ids(ann, bob)


@simulated
async def test_an_invitation_that_is_used_twice_at_once_keeps_one_guest(net):
    ann = await founder(net)
    bob, cy = await guest_of(net, ann), await guest_of(net, ann)
    text = await ann.invite()
    await net.stop(ann)
    sides = [{bob.peer.me.ip, "45.9.1.1"}, {cy.peer.me.ip, "45.9.2.1"}]
    net.blocked = lambda source, target: not any({source[0], target[0]} <= s for s in sides)
    twins = await gather(*(guest(net, text, listen=f"45.9.{n}.1:7468") for n in (1, 2)))
    assert all(twin.peer.membership.is_member for twin in twins)
    net.heal()
    await until(lambda: members(bob) == members(cy))
    (kept,) = [twin for twin in twins if twin.id in members(bob)]
    (lost,) = [twin for twin in twins if twin is not kept]
    await until(lambda: "has been used" in (lost.status()["problem"] or ""))
    assert not linked(lost)
    ann = await back(net, ann)
    await sleep(20)
    assert members(ann) == members(bob) == members(kept) == ids(ann, bob, cy, kept)


@simulated
async def test_a_guest_keeps_trying_while_nobody_is_there(net):
    ann = await founder(net)
    text = await ann.invite()
    await net.stop(ann)
    bob = await guest(net, text)
    await bob.report("shop", 0)
    with pytest.raises(InvalidInput, match="once a member has admitted it"):
        await bob.invite()
    await net.stop(bob)
    bob, ann = await back(net, bob), await back(net, ann)
    await until(lambda: not bob.status()["outbox"])
    assert (await ann.trust("shop")).raters == 1


@pytest.mark.parametrize("skew", [-400 * DAY, 400 * DAY])
@pytest.mark.parametrize("whose", ["guest", "inviter", "witness"])
@simulated
async def test_one_wrong_clock_neither_shortens_nor_lengthens_an_invitation(net, whose, skew):
    ann = await founder(net)
    others = [await guest_of(net, ann) for _ in range(2)]
    odd = await guest_of(net, ann, skew=skew * (whose != "guest"))
    inviter, witness = (odd, others[0]) if whose == "inviter" else (ann, odd)
    texts = [await inviter.invite(expires=100, addresses=[witness.address]) for _ in range(2)]
    first = await guest(net, texts[0], skew=skew * (whose == "guest"))
    assert first.id in members(witness)
    await sleep(102)
    with pytest.raises(InvalidInput, match="expired"):
        await guest(net, texts[1], skew=skew * (whose == "guest"))


@simulated
async def test_a_running_node_joins_and_a_refusal_changes_nothing(net):
    ann = await founder(net)
    used = await ann.invite()
    await guest(net, used)
    await net.stop(lone := await net.add(bootstrap=[], network_key="its own"))
    lone = await back(net, lone)
    await lone.report("shop", 0)
    before = (lone.data_dir / "network.json").read_text()
    with pytest.raises(InvalidInput, match="has been used"):
        await lone.join(used)
    assert (lone.data_dir / "network.json").read_text() == before and members(lone) == ids(lone)
    await sleep(10)
    assert "no bootstrap address" in lone.status()["problem"]
    assert await lone.join(await ann.invite())
    await until(lambda: not lone.status()["outbox"])
    assert (await ann.trust("shop")).raters == 1
    await net.stop(lone)
    assert (await back(net, lone)).status()["peers"] == 2


@simulated
async def test_a_member_of_one_community_cannot_slip_into_another(net):
    ann, other = await founder(net), await net.add(bootstrap=[], network_key="other")
    bob = await guest_of(net, ann)
    await bob.report("shop", 0)
    with pytest.raises(InvalidInput, match="another network"):
        await bob.join(await other.invite())
    with pytest.raises(InvalidInput, match="own invitation"):
        await ann.join(await ann.invite())
    with pytest.raises(InvalidInput, match="network_key is set"):
        await guest(net, await ann.invite(), network_key="other")


@simulated
async def test_whoever_has_the_key_is_an_owner_and_a_guest_may_become_one(net):
    ann = await founder(net)
    bob = await guest_of(net, ann)
    cy = await net.add(bootstrap=[bob.address], network_key="sesame")
    await until(lambda: members(ann) == members(bob) == members(cy) == ids(ann, bob, cy))
    await net.stop(bob)
    bob = await back(net, bob, network_key="sesame")
    await until(lambda: bob.id in ann.peer.membership.community.owners)


@simulated
async def test_a_member_that_lost_its_store_is_let_back_in(net):
    ann = await founder(net)
    bob = await guest_of(net, ann)
    await net.stop(bob)
    for file in bob.data_dir.glob("store.db*"):
        file.unlink()
    net.elapsed += 30 * DAY
    assert members(await back(net, bob)) == ids(ann, bob)


@simulated
async def test_in_an_open_network_an_inviter_owns_a_community_and_strangers_stay(net):
    ann, stranger = await net.grow(2)
    text = await ann.invite()
    assert decode(text).is_open
    bob = await guest(net, text)
    assert members(ann) == members(bob) == ids(ann, bob) and members(stranger) == ids(stranger)
    await until(lambda: bob.status()["peers"] == 2)
    assert bob.status()["open"]
    with pytest.raises(InvalidInput, match="has been used"):
        await guest(net, text)
    await sleep(60)
    assert ann.status()["problem"] is None
    await ann.expel(bob.id)
    assert linked(ann) == ids(stranger)


@pytest.mark.parametrize(
    "terms",
    [
        {"uses": 0},
        {"uses": 1.5},
        {"uses": 10**6},
        {"expires": -1},
        {"expires": "7d"},
        {"expires": 1.8e9},
    ],
)
@simulated
async def test_bad_terms_are_named(net, terms):
    with pytest.raises(InvalidInput, match=next(iter(terms))):
        await (await founder(net)).invite(**terms)
