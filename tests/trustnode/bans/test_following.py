"""Bulletins on the simulated network: every ban arrives, and mistakes can be mended."""

import shutil
from asyncio import sleep
from dataclasses import replace
from random import Random

import pytest

from protocols.addresses import span_named
from protocols.limits import DAY
from tests.overlay.hostile import withhold
from tests.overlay.simulation import peer, simulated
from tests.protocols.bans.swarm import X, hosts, scattered
from trustnode import InvalidInput, Ledger


async def listed(node):
    return {ruling.subject for ruling in await node.blocklist()}


async def record(node, subjects, score, **more):
    rows = [{"subject": subject, "score": score, **more} for subject in subjects]
    await node.import_ratings(rows)


async def follower(net, friend):
    me = await net.add(client=True)
    me.pin(friend.id)
    return me


@pytest.mark.slow
@pytest.mark.parametrize("bans", [1500, 21_000])
@simulated
async def test_every_ban_arrives_and_then_only_what_changed(net, bans):
    await net.grow(2)
    friend = await net.add(client=True)
    await record(friend, hosts(bans), 0)
    await record(friend, hosts(1500, 1), 1)
    while friend.status()["outbox"]:
        await sleep(5)
    await sleep(10)
    me = await follower(net, friend)
    await sleep(10)
    assert await listed(me) == set(hosts(bans))
    await net.stop(me)
    me = await net.restart(me, client=True)
    await friend.report(X, 0)
    assert await listed(me) == {X, *hosts(bans)}
    assert peer(me).stats.statements_fetched <= 4
    assert peer(me).stats.bytes_received < 25_000


@simulated
async def test_a_burst_of_bans_crosses_four_steps_within_five_seconds(net):
    net.delay = 0.03, 0.06
    me, *chain = (await net.grow(14))[:5]
    for voucher, rater in zip([me, *chain], chain, strict=False):
        assert await voucher.vouch(rater.id)
    assert await listed(me) == set()
    for subject in scattered(30):
        await chain[-1].report(subject, 0, cause="drain")
    reported = net.now()
    while len(rulings := await me.blocklist()) < 30:
        await sleep(1)
    assert net.now() - reported < 5
    assert {(a.rater, a.through, a.cause) for r in rulings for a in r.accusers} == {
        (chain[-1].id, chain[0].id, "drain")
    }
    await chain[1].unvouch(chain[2].id)
    assert await listed(me) == set()


@simulated
async def test_bulletins_move_to_new_managers_and_outlast_hostile_ones(net):
    first = await net.grow(3)
    friend = await net.add(client=True)
    await friend.report(X, 0)
    await net.stop(friend)
    later = await net.grow(8)
    await sleep(30)
    await net.kill(*first)
    await sleep(60)
    for node in later[:3]:
        withhold(node)
    assert await listed(await follower(net, friend)) == {X}


@simulated
async def test_a_retraction_reaches_every_model_and_ruling_and_survives_a_restart(net):
    friend, stranger, _ = await net.grow(3)
    me = await follower(net, friend)
    for context in ("default", "bittorrent"):
        await friend.report(X, 0, context=context, lasting=True)
    assert await listed(me) == {X}
    assert (await stranger.trust(X)).raters == 1
    assert [r.context for r in await friend.retract("203.0.113.7")] == ["bittorrent", "default"]
    await net.stop(friend)
    friend = await net.restart(friend)
    for node in (me, friend, stranger):
        for model in ("vantage", "runtrust", "sttm", "fctrust", "beta"):
            answers = [await node.trust(name, model=model) for name in (X, "unrated")]
            assert replace(answers[0], subject="unrated") == answers[1]
        assert not (await node.blocked(X)).blocked
        assert await listed(node) == set()
    assert (await friend.ratings(), await friend.retract(X)) == ([], [])
    await friend.report(X, 0)
    await sleep(2)
    assert (await me.blocked(X)).until == pytest.approx(net.now() + 7.5 * DAY, abs=5)


@simulated
async def test_what_is_opinions_onfline_is_published_on_return(net):
    other, _ = await net.grow(2)
    friend = await net.add(client=True)
    me = await follower(net, friend)
    await friend.report(X, 0)
    await other.report(hosts(1)[0], 0)
    net.partition([friend])
    await friend.retract(X)
    assert not await friend.vouch(other.id)
    await net.kill(friend)
    net.heal()
    await net.restart(friend, client=True)
    await sleep(10)
    assert await listed(me) == set(hosts(1))


@simulated
async def test_a_lasting_ban_is_renewed(net):
    friend, _ = await net.grow(2)
    await friend.report(X, 0, lasting=True)
    for _ in range(4):
        net.elapsed += 40 * DAY
        peer(friend).rater.bulletin.on_change()  # as its daily look would
        await sleep(3700)
    me = await follower(net, friend)
    assert await listed(me) == {X}
    assert (await me.blocked(X)).blocked


@pytest.mark.slow
@simulated
async def test_a_restored_store_takes_back_its_whole_bulletin(net):
    other, _ = await net.grow(2)
    friend = await net.add(client=True)
    await friend.report(hosts(1, 1)[0], 0, lasting=True)
    await net.stop(friend)
    shutil.copytree(friend.data_dir, net.directory / "backup")
    friend = await net.restart(friend, client=True)
    await friend.retract(hosts(1, 1)[0])
    await friend.report(X, 0, cause="drain", lasting=True)
    await friend.vouch(other.id)
    await sleep(2)
    await record(friend, hosts(600), 0)
    await sleep(60)
    await net.stop(friend)
    restored = await net.add(net.directory / "backup", client=True)
    await sleep(120)
    assert restored.pinned == {other.id}
    first, *rest = await restored.ratings()
    assert (first["subject"], first["cause"], first["lasting"], len(rest)) == (
        X,
        "drain",
        True,
        600,
    )
    for node in (restored, await follower(net, friend)):
        assert await listed(node) == {X, *hosts(600)}
        ruling = await node.blocked(X)
        assert (ruling.until, ruling.accusers[0].cause) == (None, "drain")


@simulated
async def test_a_thief_gains_nothing_from_a_revoked_key(net):
    owner, accomplice, stranger = await net.grow(3)
    me = await follower(net, owner)
    await owner.report(X, 0)
    assert await listed(me) == {X}
    assert await owner.revoke()
    await sleep(5)
    assert (await stranger.trust(X)).raters == 0
    assert [rating["subject"] for rating in await owner.ratings()] == [X]
    with pytest.raises(InvalidInput, match="revoked"):
        await owner.report(X, 0)
    await net.stop(owner)
    (net.directory / "thief").mkdir()
    shutil.copy(owner.data_dir / "identity.pem", net.directory / "thief")
    thief = await net.add(net.directory / "thief", client=True)
    peer(thief).store.declarations.revoke = lambda: None  # its program ignores the revocation
    await thief.report(hosts(1)[0], 0)
    await thief.vouch(accomplice.id)
    await accomplice.report(hosts(2)[1], 0)
    for node in (me, await follower(net, owner)):
        assert (await node.trust(hosts(1)[0])).raters == 0
        assert await listed(node) == set()
        assert not (await node.blocked(hosts(1)[0])).blocked
        assert [one["silenced"] for one in await node.friends()] == ["its key is revoked"]


@simulated
async def test_private_praise_never_leaves_the_node(net):
    me, other, accuser = await net.grow(3)
    await accuser.report(X, 0)
    for subject in (X, *hosts(5)):
        await me.report(subject, 1, private=True)
    await net.stop(me)
    me = await net.restart(me)
    net.elapsed += 40 * DAY
    await sleep(3700)
    assert [(await me.trust(subject)).raters for subject in hosts(5)] == [1] * 5
    assert (await other.trust(X)).raters == 1
    held = b"".join(row[0] for row in peer(other).store.database.rows("SELECT statement FROM held"))
    assert X.encode() in held and b"ip:11." not in held


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@simulated
async def test_a_node_its_list_and_a_ledger_agree(net, seed):
    nodes, random, ledger = await net.grow(4), Random(seed), Ledger()
    subjects = [f"ip:11.0.{third}.{last}" for third in range(3) for last in range(4)]
    subjects += [f"ip:2001:db8:1:{n}::{end}" for n in (1, 2, 3) for end in ("/64", "7")]
    asked = [one.replace("/64", "9") for one in subjects]
    asked += ["ip:11.0.0.99", "ip:11.0.2.99", "ip:2001:db8:1:9::9", "ip:10.0.0.1"]
    seen = set()
    for step in range(1, 151):
        node, other = random.sample(nodes, 2)
        subject = random.choice([*subjects, "ip:10.0.0.1"])
        call, *arguments = random.choice(
            [("report", subject, 0)] * 6
            + [("report", subject, 1), ("retract", subject), ("unvouch", other.id)]
            + [("vouch", other.id), ("vouch", other.id), ("record_honest", [subject])]
        )
        details = {"at": net.now() - DAY, "cause": random.choice(["spam", "drain", "drain"])}
        details = details if call == "report" else {}
        await getattr(node, call)(*arguments, **details)
        details = {"at": net.now()} if call == "record_honest" else details
        getattr(ledger, call)(node.id, *arguments, **details)
        await sleep(3)
        for node in nodes if step % 15 == 0 else ():
            rulings = {span_named(ruling.subject): ruling for ruling in await node.blocklist()}
            for subject in asked:
                heard = await node.blocked(subject, at=net.now())
                known = ledger.blocked(node.id, subject, at=net.now())
                assert heard == known or not (heard.blocked or known.blocked)
                version, number, _ = span_named(subject)
                covers = [
                    one for one in rulings if one[0] == version and one[1] <= number <= one[2]
                ]
                assert len(covers) == heard.blocked, subject
                if covers and not (heard.range or rulings[covers[0]].range or ":" in subject[3:]):
                    assert rulings[covers[0]].accusers == heard.accusers
                    assert rulings[covers[0]].until == pytest.approx(heard.until, abs=1)
                seen |= {heard.basis, bool(heard.range)}
        if step % 15 == 0:
            net.elapsed += 4 * DAY
            await sleep(60)  # in which each node reads its peers' clocks again
    assert seen >= {None, "own", "pinned", True}


@simulated
async def test_a_user_learns_who_accuses_its_address(net):
    accuser, defender = await net.grow(2)
    me = await net.add(client=True)
    address = me.address.rpartition(":")[0]
    assert (await me.standing())["accusers"] == 0
    await accuser.report(address, 0, context="bittorrent", cause="drain")
    await defender.report(address, 1)
    standing = await me.standing()
    assert (standing["subject"], standing["defenders"]) == (f"ip:{address}", 1)
    assert [(one["rater"], one["cause"]) for one in standing["accusations"]] == [
        (accuser.id, "drain")
    ]


@simulated
async def test_a_step_of_the_clock_or_a_date_just_ahead_loses_no_ban(net):
    await net.grow(2)
    friend = await net.add(client=True)
    await friend.report(X, 0)
    peer(friend).host.skew = -30
    await friend.report(hosts(2)[0], 0, at=net.now() + 5, lasting=True)
    await friend.report(hosts(2)[1], 0)
    assert await listed(await follower(net, friend)) == {X, *hosts(2)}


@simulated
async def test_two_machines_with_one_key_keep_each_others_changes(net):
    bad, one, two = await net.grow(3)
    first = await net.add(client=True)
    await first.vouch(bad.id)
    await first.report(X, 0, cause="drain")
    await net.stop(first)
    shutil.copytree(first.data_dir, net.directory / "copy")
    first = await net.restart(first, client=True)
    await first.unvouch(bad.id)
    await first.vouch(one.id)
    await first.report(X, 0, lasting=True)
    second = await net.add(net.directory / "copy", client=True)
    await second.vouch(two.id)
    me = await follower(net, first)
    assert {friend["rater"] for friend in await me.friends()} == {first.id, one.id, two.id}
    assert [(ruling.subject, ruling.until) for ruling in await me.blocklist()] == [(X, None)]


@simulated
async def test_a_short_run_publishes_what_the_last_left_undone(net):
    other, _ = await net.grow(2)
    friend = await net.add(client=True)
    await friend.vouch(other.id)
    net.partition([friend])
    await friend.unvouch(other.id)
    await net.kill(friend)
    net.heal()
    friend = await net.restart(friend, client=True)
    assert await friend.unvouch(other.id)
    await net.kill(friend)
    assert len(await (await follower(net, friend)).friends()) == 1


@simulated
async def test_a_revoked_node_exports_what_it_recovered_and_nothing_of_the_thiefs(net):
    await net.grow(2)
    first = await net.add(client=True)
    await first.report(X, 0, cause="spam")
    await sleep(3)
    await net.stop(first)
    (net.directory / "key").mkdir()
    shutil.copy(first.data_dir / "identity.pem", net.directory / "key")
    owner = await net.add(net.directory / "key", client=True)
    await sleep(10)
    before = await owner.ratings()
    await owner.revoke()
    thief = await net.restart(first, client=True)
    peer(thief).store.declarations.revoke = lambda: None
    await thief.report(hosts(1)[0], 0)
    await owner.trust(hosts(1)[0])
    await sleep(10)
    assert await owner.ratings() == before
    assert [(one["subject"], one["cause"]) for one in before] == [(X, "spam")]
