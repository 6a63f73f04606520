"""A released data directory opens whole, and released nodes work in a network with today's."""

import asyncio
import time
from dataclasses import asdict

import pytest

from protocols.identity import Identity
from protocols.limits import DAY
from protocols.records.history import EMPTY
from protocols.records.keys import make_key
from protocols.records.statement import sign
from tests.overlay.simulation import peer
from tests.released.conftest import LOCAL
from trustnode import Node

pytestmark = pytest.mark.slow

SPELLINGS = {
    "203.0.113.1": "ip:203.0.113.1",
    "ip:203.0.113.2:6881": "ip:203.0.113.2",
    "203.000.113.003": "ip:203.0.113.3",
    "\ufeff203.0.113.4": "ip:203.0.113.4",
    "[2001:db8::5]:6881": "ip:2001:db8::5",
}
MAPPED_RANGE = "ip:::ffff:198.51.100.0/120"


async def eventually(ask):
    async with asyncio.timeout(60):
        while not await ask():
            await asyncio.sleep(0.1)


async def ratings_seen(node, subject):
    if isinstance(node, Node):
        return (await node.trust(subject, model="beta")).evidence
    return (await node.call("trust", subject, model="beta"))["evidence"]


async def all_see(nodes, subject, count):
    async def seen():
        return {await ratings_seen(node, subject) for node in nodes} == {count}

    await eventually(seen)


async def test_a_released_data_directory_opens_whole(released, tmp_path):
    now = time.time()
    rows = [{"subject": name, "score": 0, "at": now - DAY} for name in ("inn", "192.0.2.9")]
    questions = [
        (subject, {"model": model, "context": context, "at": now})
        for subject in ("shop", "inn", "theirs", "phone")
        for model in ("vantage", "runtrust", "sttm")
        for context in ("default", "films")
    ]
    async with released("old") as old, released("friend", bootstrap=[old.address]) as friend:
        await old.call("pin", friend.id)
        await old.call("record_stay", "home", 900)
        await old.call("record_encounter", "phone", "home", 300)
        await old.call("deny", "198.51.100.0/24", note="a hoster", expires=now + DAY)
        await old.call("allow", "inn")
        for n in range(40):
            await old.call("report", "shop", n % 3 / 2, at=now - 60 * (40 - n), place="home")
        await old.call("report", "shop", 0, context="films", at=now)
        await old.call("import", rows)
        await friend.call("report", "theirs", 0, at=now)
        await all_see([old, friend], "inn", 1)
        await eventually(lambda: holds(old, 10))  # five statements, each under two keys
        answers = [await old.call("trust", subject, **how) for subject, how in questions]
        lists = await old.call("lists")
    async with released("old") as alone:
        assert (await alone.call("report", "unsent", 1))["replicas"] == 0
    async with Node(tmp_path / "old", **LOCAL) as node:
        status = node.status()
        assert (node.id, status["statements"], status["outbox"]) == (old.id, 10, 1)
        assert (node.pinned, [asdict(entry) for entry in node.lists]) == ({friend.id}, lists)
        assert (await node._service.import_ratings(rows))["known"] == 2
        async with Node(tmp_path / "friend", bootstrap=[node.address], **LOCAL) as other:
            for (subject, how), before in zip(questions, answers, strict=True):
                assert (await node.trust(subject, **how)).raters == before["raters"], how
            await all_see([other], "unsent", 1)
            assert (await node.report("shop", 1)).sequence == 41
            await all_see([other], "shop", 41)
        presence = node._service.profile.presence
        assert (presence.stays, presence.encounters) == ({"home": 900}, {"phone": {"home": 300}})


async def holds(node, count):
    return (await node.call("status"))["statements"] == count


async def test_what_a_release_took_for_names_becomes_the_addresses(released, tmp_path):
    async with released("old") as old:
        for typed in SPELLINGS:
            await old.call("report", typed, 0)
        await old.call("deny", "Some Org:192.0.2.0-192.0.2.255", note="from a list")
        await old.call("deny", "192.0.2.1,192.0.2.2")
    async with Node(tmp_path / "old", **LOCAL) as node:
        listed = {ruling.subject for ruling in await node.blocklist()}
        assert listed == {"ip:192.0.2.0/24", *SPELLINGS.values()}
        for meant in SPELLINGS.values():
            assert (await node.blocked(meant)).blocked
            assert (await node.report(meant, 0)).sequence == 2
            assert await ratings_seen(node, meant) == 2
        node.unlist("192.0.2.1,192.0.2.2")
        assert [(e.target, e.note) for e in node.lists] == [("ip:192.0.2.0/24", "from a list")]


@pytest.mark.parametrize("servers", ["released", "today's", "both"])
async def test_released_nodes_and_todays_read_each_other(released, tmp_path, servers):
    def today(name, **settings):
        return Node(tmp_path / name, **LOCAL, **settings)

    first, second = {"released": [released] * 2, "today's": [today] * 2}.get(
        servers, [released, today]
    )
    async with (
        first("a") as a,
        second("b", bootstrap=[a.address]) as b,
        released("old", bootstrap=[a.address], client=True) as old,
        today("new", bootstrap=[a.address], client=True) as new,
    ):
        everyone = [a, b, old, new]
        for score in (1, 1, 0):
            assert (await old.call("report", "shop", score))["reason"] is None
            assert (await new.report("shop", score)).reason is None
        await all_see(everyone, "shop", 6)

        await store_a_crowd(new, "market", 150)  # one page of tags for a release, two for us
        await all_see(everyone, "market", 150)

        await new.report("203.0.113.9:6881", 0)
        await all_see(everyone, "ip:203.0.113.9", 1)
        for typed in (*SPELLINGS, MAPPED_RANGE):
            assert (await old.call("report", typed, 0))["reason"] is None
        for typed in SPELLINGS:
            await all_see(everyone, typed, 1)
        await all_see([new], "ip:203.0.113.1", 1)
        await all_see([new], MAPPED_RANGE, 1)

        await new.report("ip:203.0.113.50", 1)
        await new.report("ip:203.0.113.50", 0, at=time.time() - 900 * DAY)
        await all_see(everyone, "ip:203.0.113.50", 1 if servers == "released" else 2)
        assert not (await new.blocked("ip:203.0.113.50")).blocked
        await new.report("ip:203.0.113.50", 1)
        await all_see(everyone, "ip:203.0.113.50", 2 if servers == "released" else 3)


async def test_causes_vouches_and_retractions_do_a_release_no_harm(released, tmp_path):
    def today(name, **settings):
        return Node(tmp_path / name, **LOCAL, **settings)

    async with (
        released("a") as a,
        today("b", bootstrap=[a.address]),
        today("friend", bootstrap=[a.address], client=True) as friend,
        today("me", bootstrap=[a.address], client=True) as me,
    ):

        def lists(*subjects):
            async def ask():
                theirs = {ruling["subject"] for ruling in await a.call("blocklist")}
                return theirs == {r.subject for r in await me.blocklist()} == set(subjects)

            return eventually(ask)

        await a.call("pin", friend.id)
        await me.vouch(friend.id)
        receipt = await friend.report("203.0.113.7", 0, cause="drain", lasting=True)
        assert receipt.reason is None
        await lists("ip:203.0.113.7")
        (accuser,) = (await me.blocked("203.0.113.7")).accusers
        assert accuser.cause == "drain"
        assert [receipt.reason for receipt in await friend.retract("203.0.113.7")] == [None]
        await lists()
        await all_see([me], "ip:203.0.113.7", 0)
        assert (await friend.report("203.0.113.7", 0)).reason is None
        await all_see([me], "ip:203.0.113.7", 1)
        await all_see([a], "ip:203.0.113.7", 3)


@pytest.mark.parametrize("installed", ["063acd9"], indirect=True)
async def test_friends_vouches_and_their_bans_survive_an_upgrade(released, tmp_path):
    hosts = {f"ip:203.0.113.{last}" for last in (1, 2, 3)}
    async with (
        released("hub") as hub,
        released("member", bootstrap=[hub.address], client=True) as member,
        released("guest", bootstrap=[hub.address], client=True) as guest,
    ):
        for rater in (member.id, *(f"{n:040x}" for n in range(1, 45))):
            await hub.call("vouch", rater)
        await member.call("report", "ip:198.51.100.9", 0)
        for host in hosts:
            await hub.call("report", host, 0, cause="drain")
        await guest.call("pin", hub.id)
        assert {ruling["subject"] for ruling in await guest.call("blocklist")} == hosts
    async with Node(tmp_path / "guest", client=True, bootstrap=[hub.address], **LOCAL) as alone:
        assert [set(ruling.hosts) for ruling in await alone.blocklist()] == [hosts]
    async with (
        Node(tmp_path / "hub", **LOCAL) as hub,
        Node(tmp_path / "guest", bootstrap=[hub.address], client=True, **LOCAL) as guest,
    ):

        async def hears_the_first_member():
            return (await guest.blocked("198.51.100.9")).blocked

        await eventually(hears_the_first_member)
        assert len(await guest.friends()) == 46


async def test_old_rows_that_a_release_refuses_arrive_once_it_is_upgraded(released, tmp_path):
    async with (
        released("server") as old,
        Node(tmp_path / "rater", bootstrap=[old.address], client=True, **LOCAL) as rater,
    ):
        await rater.report("shop", 1)
        assert (await rater.report("shop", 0, at=time.time() - 900 * DAY)).reason is None
        assert await ratings_seen(old, "shop") == 1
    async with (
        Node(tmp_path / "server", **LOCAL) as new,
        Node(tmp_path / "rater", bootstrap=[new.address], client=True, **LOCAL) as rater,
    ):
        await all_see([new, rater], "shop", 2)


async def store_a_crowd(node, subject, size):
    now = time.time()
    raters = [Identity(bytes([n]) * 32) for n in range(size)]
    history = EMPTY.extend(1.0, now)
    statements = [sign(rater, "main", subject, "default", history, now) for rater in raters]
    assert await peer(node).dht.store(make_key("main", "subject", subject, "default"), statements)
