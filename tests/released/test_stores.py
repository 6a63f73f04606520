"""Each release writes a group's data directories, and today's code must find all of it there.

The user's directory begins under the first release, which alone kept addresses as they were typed.
"""

import time
from contextlib import AsyncExitStack
from dataclasses import asdict
from functools import partial
from types import SimpleNamespace

import pytest

from overlay.store.backup import restore
from protocols.limits import DAY
from protocols.records.keys import make_key
from tests.released.conftest import LOCAL, RELEASES, command, run_release
from tests.waiting import until
from trustnode import Node

pytestmark = pytest.mark.slow

NOW = time.time()
SPELLINGS = {
    "ip:203.0.113.1": ["203.0.113.1", "ip:203.0.113.1", "203.0.113.1:6881"],
    "ip:203.0.113.2": ["ip:203.0.113.2:6881", "203.000.113.002"],
    "ip:203.0.113.4": ["\ufeff203.0.113.4"],
    "ip:2001:db8::5": ["[2001:db8::5]:6881"],
    "ip:198.18.0.0/24": ["ip:::ffff:198.18.0.0/120"],
}
ROWS = [
    {"subject": "inn", "score": 0, "at": NOW - DAY},
    {"subject": "192.0.2.9", "score": 0, "at": NOW - DAY},
    {"subject": "192.0.2.9:6881", "score": 0},
]
VOUCHED = [f"{n:040x}" for n in range(1, 45)]  # more than one page holds
QUESTIONS = [
    (subject, {"model": model, "context": context, "at": NOW})
    for subject in ("shop", "inn", "theirs", "phone")
    for model in ("vantage", "runtrust", "sttm")
    for context in ("default", "films")
]


async def write_with_first_release(run):
    async with run("user") as user:
        await user.call("record_stay", "home", 900)
        for subject in ("phone", "203.0.113.1", "ip:203.0.113.1"):
            await user.call("record_encounter", subject, "home", 300)
        await user.call("deny", "198.51.100.0/24", note="a hoster", expires=NOW + DAY)
        await user.call("deny", "Some Org:192.0.2.128-192.0.2.255", note="from a list")
        await user.call("deny", "192.0.2.1,192.0.2.2")
        await user.call("allow", "inn")
        for n in range(40):
            await user.call("report", "shop", n % 3 / 2, at=NOW - 60 * (40 - n), place="home")
        await user.call("report", "shop", 0, context="films", at=NOW)
        await user.call("import", ROWS)
        for typed in ("203.0.113.66", *(one for group in SPELLINGS.values() for one in group)):
            await user.call("report", typed, 0)


async def write_with(run, folder, age):
    """Returns what the release has answered. `age` is its place among the releases."""
    async with run("user") as user, run("friend", bootstrap=[user.address]) as friend:
        await user.call("pin", friend.id)
        await friend.call("report", "theirs", 0, at=NOW)
        await friend.call("report", "198.51.101.9", 0)
        if age >= 1:
            await user.call("name", friend.id, "Ann")
            await user.call("retract", "203.0.113.66")
            await user.call("report", "203.0.113.4", 0, cause="drain", lasting=True)
            await user.call("report", "secret", 1, private=True)
            for rater in VOUCHED:
                await friend.call("vouch", rater)
            async with run("stolen", bootstrap=[user.address], client=True) as stolen:
                await stolen.call("report", "203.0.113.99", 0)
                assert await stolen.call("revoke")
        if age >= 2:
            (folder / "list.txt").write_text("45.9.0.0/24\n")
            await user.call("subscribe", str(folder / "list.txt"))

        async def is_settled():
            seen = [await friend.call("trust", name, model="beta") for name in ("inn", "shop")]
            ruling = await user.call("blocked", "198.51.101.9")
            return [one["evidence"] for one in seen] == [1, 40] and (ruling["blocked"] or not age)

        await until(is_settled, every=0.2)
        raters = [(await user.call("trust", name, **how))["raters"] for name, how in QUESTIONS]
    async with run("user") as alone:
        assert (await alone.call("report", "unsent", 1))["replicas"] == 0
    return SimpleNamespace(
        user=user.id, friend=friend.id, stolen=age and stolen.id, raters=raters, age=age
    )


@pytest.fixture(params=RELEASES)
async def old(request, install, tmp_path):
    release = install(request.param)
    await write_with_first_release(partial(run_release, install(RELEASES[0]), tmp_path))
    run = partial(run_release, release, tmp_path)
    written = await write_with(run, tmp_path, RELEASES.index(request.param))
    command("backup", tmp_path / "user.zip", "--data-dir", tmp_path / "user", release=release)
    return written


def standing_ratings(old):
    counts = {subject: len(group) for subject, group in SPELLINGS.items()}
    counts |= {"shop": 40, "inn": 1, "ip:192.0.2.9": 2, "unsent": 1}
    return counts | ({"ip:203.0.113.4": 2} if old.age else {"ip:203.0.113.66": 1})


async def sees(node, counts):
    async def has_them():
        answers = await node.rank(list(counts), model="beta")
        assert {trust.subject: trust.evidence for trust in answers} == counts
        return True

    await until(has_them, every=0.2, despite=AssertionError)


async def check_own_data(node, old):
    subjects = [rating["subject"] for rating in await node.ratings(context="default")]
    expected = standing_ratings(old) | ({"secret": 1} if old.age else {})
    assert {subject: subjects.count(subject) for subject in subjects} == expected
    assert (await node.import_ratings(ROWS))["imported"] == 0
    assert (node.id, node.pinned) == (old.user, {old.friend})
    assert node.names == ({old.friend: "Ann"} if old.age else {})
    assert [tuple(asdict(entry).values()) for entry in node.lists] == [
        ("allow", "inn", "", None),
        ("deny", "192.0.2.1,192.0.2.2", "", None),
        ("deny", "ip:192.0.2.128/25", "from a list", None),
        ("deny", "ip:198.51.100.0/24", "a hoster", NOW + DAY),
    ]
    presence = node.parts.profile.presence
    assert presence.stays == {"home": 900}
    assert presence.encounters == {"phone": {"home": 300}, "ip:203.0.113.1": {"home": 600}}
    for host in ("203.0.113.1", "203.0.113.2", "203.0.113.4", "2001:db8::5"):
        assert (await node.blocked(host)).blocked
    assert (await node.blocked("203.0.113.66")).blocked == (old.age == 0)
    assert (await node.blocked("45.9.0.7")).blocked == (old.age >= 2)


async def test_a_group_upgrades_and_loses_nothing(old, tmp_path):
    def today(name, *seeds, **settings):
        return Node(tmp_path / name, bootstrap=[s.address for s in seeds], **LOCAL, **settings)

    counts = standing_ratings(old) | {"secret": 0, "ip:198.51.101.9": 1, "theirs": 1}
    async with AsyncExitStack() as stack, AsyncExitStack() as users_stack:
        user = await users_stack.enter_async_context(today("user"))
        await check_own_data(user, old)
        held = user.peer.store.replicas.get
        assert held(make_key("main", "subject", "theirs", "default").id, old.friend)
        if old.age:
            assert (await user.blocked("198.51.101.9")).blocked  # by its copy of the bulletin
            assert held(make_key("main", "front", old.stolen).id, "0")  # the revocation

        friend = await stack.enter_async_context(today("friend", user))
        await sees(friend, counts)
        assert [(await user.trust(name, **how)).raters for name, how in QUESTIONS] == old.raters
        if old.age:
            await until(partial(has_friends, user, 1 + len(VOUCHED)), every=0.2)
        assert (await user.report("203.0.113.1", 0)).sequence == 4
        counts["ip:203.0.113.1"] = 4

        # The backup from before the upgrade is merged anew, and then meets what was published.
        newcomer = await stack.enter_async_context(today("newcomer", friend))
        await sees(newcomer, counts)
        await users_stack.aclose()
        restore(tmp_path / "user.zip", tmp_path / "restored")
        async with today("restored", friend, client=True) as restored:
            await until(lambda: restored.status()["outbox"] == 0)
            assert (await restored.report("203.0.113.1", 0)).sequence == 5
            await sees(newcomer, counts | {"ip:203.0.113.1": 5})

    # A network of new nodes gets it all from the raters.
    async with (
        today("server") as server,
        today("reader", server, client=True) as reader,
        today("restored", server, client=True),
        today("friend", server, client=True),
    ):
        reader.pin(old.user)
        await sees(reader, counts | {"ip:203.0.113.1": 5})
        await until(partial(is_blocked, reader, "203.0.113.2"), every=0.2)


async def has_friends(node, count):
    return len(await node.friends()) == count


async def is_blocked(node, subject):
    return (await node.blocked(subject)).blocked
