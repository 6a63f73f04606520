"""What membership means to real nodes: whom they believe, and whose word is void."""

from asyncio import sleep

import pytest
from pytest import approx

from protocols.limits import DAY, HOUR
from protocols.models import _BUILT_IN
from protocols.reasons import Reason
from protocols.wire.messages import LastSeenRequest
from tests.overlay.membership.community import back, founder, guest, guest_of, ids, linked
from tests.overlay.simulation import key_for, simulated
from tests.protocols.bans.swarm import X, scattered
from tests.trustnode.bans.test_community import requests_of, seconds_until
from tests.trustnode.bans.test_following import listed, record
from trustnode import Ledger


async def family(net, **settings):
    """The founder invited Ann and Bea, and Ann invited Cy."""
    first = await founder(net, **settings)
    ann, bea = [await guest_of(net, first, **settings) for _ in range(2)]
    cy = await guest_of(net, ann, **settings)
    await sleep(5)
    return first, ann, bea, cy


async def heard_as(node):
    return {one["rater"]: one["heard_as"] for one in await node.friends()}


async def by_id(node):
    return {one["id"]: one for one in await node.members()}


@simulated
async def test_joining_is_the_only_step(net):
    first, ann, bea, cy = nodes = await family(net)
    assert [one.pinned for one in nodes] == [ids(ann, bea), ids(first, cy), ids(first), ids(ann)]
    assert await heard_as(ann) == {first.id: "inviter", cy.id: "guest", bea.id: "member"}
    for node, host in zip(nodes, scattered(4), strict=True):
        await node.report(host, 0)
    await sleep(5)
    assert [await listed(node) for node in nodes] == [set(scattered(4))] * 4
    bea.name(cy.id[:8], "Cy")
    shown = (await by_id(bea))[cy.id]
    assert (shown["name"], shown["invited_by"]) == ("Cy", ann.id)
    assert [one["accusations"] for one in await bea.members()] == [1] * 4


@simulated
async def test_a_newcomer_at_the_end_of_a_chain_is_heard_within_seconds(net):
    chain = [await founder(net)]
    for _ in range(6):
        chain.append(await guest_of(net, chain[-1], client=len(chain) == 6))
    await chain[-1].report(X, 0)
    assert await seconds_until(net, chain[0], X, True) < 5


@simulated
async def test_an_inviter_that_was_off_believes_the_guest_that_another_admitted(net):
    first = await founder(net)
    ann = await guest_of(net, first)
    invitation = await ann.invite(addresses=[first.address])
    await ann.report(scattered(1)[0], 0)
    await sleep(5)
    await net.stop(ann)
    cy = await guest(net, invitation)
    await cy.report(X, 0)
    ann = await back(net, ann)
    await sleep(5)
    assert (ann.pinned, cy.pinned) == (ids(first, cy), ids(ann))
    assert (await ann.blocked(X)).basis == (await cy.blocked(scattered(1)[0])).basis == "pinned"


@simulated
async def test_a_guest_pins_its_inviter_before_anybody_has_answered(net):
    first = await founder(net)
    invitation = await first.invite()
    await net.stop(first)
    assert (await guest(net, invitation)).pinned == ids(first)


@simulated
async def test_an_unpinned_member_stays_unheard_and_the_rest_are_heard(net):
    first, ann, bea, cy = await family(net)
    for node, host in zip((ann, bea, first), scattered(3), strict=True):
        await node.report(host, 0)
    cy.unpin(ann.id)
    cy.unpin(bea.id)
    await net.stop(cy)
    cy = await back(net, cy)
    assert (cy.pinned, await listed(cy)) == (set(), {scattered(3)[2]})
    assert await heard_as(cy) == {first.id: "member"}
    cy.pin(ann.id)
    assert await listed(cy) == {scattered(3)[0], scattered(3)[2]}


@simulated
async def test_nodes_that_only_share_a_key_are_strangers_until_one_invites(net):
    host, quiet = await net.grow(2, network_key="sesame")
    await host.report(X, 0)
    await quiet.report(scattered(1)[0], 0)
    await sleep(5)
    assert (await host.friends(), await quiet.friends()) == ([], [])
    newcomer = await guest_of(net, host)
    await sleep(5)
    assert await listed(newcomer) == await listed(quiet) == {X, *scattered(1)}
    assert await listed(host) == {X}


@simulated
async def test_the_word_of_those_shut_out_is_void_at_once_and_after_a_restart(net):
    first, ann, bea, cy = await family(net)
    bea.pin(ann.id)
    await bea.vouch(cy.id)
    for node in (ann, cy):
        await node.report(X, 0, cause="drain")
        await node.report(first.id, 1)
    await first.report(X, 1, context="films")
    await sleep(5)
    assert (await bea.blocked(X)).blocked
    assert (await bea.standing(X))["accusers"] == (await bea.trust(X)).raters == 2
    await first.expel(ann.id[:8])
    assert not (await first.blocked(X)).blocked
    await sleep(3)
    for _ in range(2):
        assert (await listed(bea), await heard_as(bea)) == (set(), {first.id: "inviter"})
        assert (await bea.standing(X))["accusers"] == (await bea.history(X))["raters"] == 0
        for model in set(_BUILT_IN) - {"eigentrust"}:
            for subject in (X, first.id):
                trust, unrated = [await bea.trust(one, model=model) for one in (subject, "nobody")]
                assert (trust.raters, trust.value) == (0, unrated.value)
        await net.stop(bea)
        bea = await back(net, bea)


@simulated
async def test_managers_refuse_a_record_that_a_member_brings_for_one_who_is_out(net):
    first, ann, bea, cy = await family(net)
    await first.expel(cy.id)
    await sleep(3)
    raws = [net.statement("shop", rater=one.peer.identity).raw for one in (cy, ann)]
    assert await bea.peer.dht.store_at(first.peer.me, False, raws) == [Reason.SHUT_OUT, None]
    assert len(first.peer.manager.listing(key_for("shop").id).tags) == 1


@simulated
async def test_the_managers_solve_fctrust_without_those_shut_out(net):
    first, ann, bea, cy = await family(net, solve_fctrust=True)
    ledger = Ledger("fctrust")
    for rater, subject in ((cy, ann.id), (cy, "shop"), (bea, ann.id), (ann, "stall")):
        await rater.report(subject, 1)
        if rater is not cy:
            ledger.report(rater.id, subject, 1)
    await bea.report("shop", 1)
    ledger.report(bea.id, "shop", 1)
    await sleep(60)
    assert (await first.trust("stall", model="fctrust")).value > ledger.value("x", "stall")
    await first.expel(cy.id)
    for pause, how in ((0, "in full"), (90, "managers")):
        await sleep(pause)
        for trust in await first.rank(["shop", "stall"], model="fctrust"):
            assert trust.value == approx(ledger.value("x", trust.subject))
            assert trust.explanation["terms"]["solved"] == how


@simulated
async def test_one_who_fell_and_is_invited_again_is_no_flood(net, monkeypatch):
    first, ann, bea, cy = await family(net)
    await record(cy, scattered(50), 0)
    await cy.report(X, 1)
    await sleep(10)
    monkeypatch.setattr("protocols.bans.floods.DAILY", 20)
    monkeypatch.setattr("protocols.bans.floods.TRICKLE", 1)
    await first.expel(ann.id)
    await sleep(5)
    assert await listed(first) == set()
    await net.stop(first)
    first = await back(net, first)
    assert await cy.join(await bea.invite())
    await sleep(10)
    assert await listed(first) == set(scattered(50))
    assert (await first.trust(X)).raters == 1


@simulated
async def test_clients_with_wrong_clocks_know_when_each_other_was_last_seen(net):
    first = await founder(net, skew=300)
    ann = await guest_of(net, first, client=True, skew=-200)
    bea = await guest_of(net, first, client=True)
    asked = requests_of(bea)
    await sleep(60)
    assert LastSeenRequest not in asked
    assert ann.id not in linked(bea)
    assert all(-3 < one["last_seen"] - net.now() <= 0 for one in await bea.members())
    await net.kill(ann)
    gone_at = net.now()
    await sleep(30)
    await net.stop(first)
    await net.stop(bea)
    net.elapsed += HOUR
    first = await back(net, first, skew=300)
    bea = await back(net, bea, client=True)
    assert (await by_id(bea))[ann.id]["last_seen"] == approx(gone_at, abs=3)
    await net.kill(first)
    await net.stop(bea)
    net.elapsed += DAY
    bea = await back(net, bea, client=True)
    assert (await by_id(bea))[ann.id]["last_seen"] == approx(gone_at, abs=3)


@pytest.mark.slow
@simulated
async def test_among_many_everybody_is_heard_and_seen(net, monkeypatch):
    monkeypatch.setattr("overlay.membership.last_seen.SEEN_PER_PAGE", 10)
    nodes = [await founder(net)]
    for number in range(29):
        nodes.append(await guest_of(net, net.random.choice(nodes), client=number % 2 > 0))
    for node, host in zip(nodes, scattered(30), strict=True):
        await node.report(host, 0)
    gone = nodes.pop(20)
    await sleep(10)
    await net.kill(gone)
    gone_at = net.now()
    await sleep(20)
    for node in nodes[::7]:
        assert await listed(node) == set(scattered(30))
        seen = {one["id"]: one["last_seen"] for one in await node.members()}
        assert seen.pop(gone.id) == approx(gone_at, abs=10)
        assert seen == approx(dict.fromkeys(ids(*nodes), net.now()), abs=10)
