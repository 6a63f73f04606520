"""The routes behind the page's long lists, and its undo."""

import time

import pytest

from protocols.limits import DAY, HOUR
from tests.overlay.simulation import peer
from tests.trustnode.api.served import SIGHTING, served

HOST = "ip:203.0.113.7"
SITE = "ip:2001:db8:1:2::/64"


async def rows(api, table, *fields, query=""):
    answer = await api.ok("GET", f"/v1/overview/{table}?{query}")
    found = [tuple(row[field] for field in fields) for row in answer["rows"]]
    return found if len(fields) > 1 else [one for (one,) in found]


@pytest.fixture
def friend(api, network):
    api.node.pin(network.nodes[1].id)
    return network.nodes[1]


async def test_blocks_are_counted_filtered_and_paged(api, friend):
    now = time.time()
    await api.ok("POST", "/v1/names", {"rater": friend.id, "name": "Seedbox"})
    for number in range(1, 4):
        await api.node.report(f"203.0.113.{number}", 0, at=now - 100 * number, cause="spam")
    await friend.report("192.0.2.1", 0, at=now - 150, context="bittorrent", cause="corrupt")
    api.node.deny("198.51.100.0/24", note="fake seeds")
    api.node.deny("shop")
    api.node.allow("198.51.100.9")  # the range stays one row

    answer = await api.ok("GET", "/v1/overview/blocks?offset=1&limit=2")
    assert answer["counts"] == {"own": 3, "pinned": 1, "vouched": 0, "deny": 2}
    assert (answer["total"], answer["stale"], answer["unknown"]) == (6, False, False)
    assert [row["subject"] for row in answer["rows"]] == ["ip:192.0.2.1", "ip:203.0.113.2"]
    assert answer["rows"][0]["accusers"][0]["rater"] == friend.id
    for query, expected in {
        "find=seedBOX": ["ip:192.0.2.1"],
        f"find={friend.id[:8]}": ["ip:192.0.2.1"],
        "find=corrupt": ["ip:192.0.2.1"],
        "find=fake": ["ip:198.51.100.0/24"],
        "find=198.51.100.77": ["ip:198.51.100.0/24"],
        "find=203.0.113.2/31": ["ip:203.0.113.2", "ip:203.0.113.3"],
        "only=deny": ["ip:198.51.100.0/24", "shop"],
        "only=pinned&find=drain": [],
    }.items():
        assert await rows(api, "blocks", "subject", query=query) == expected, query


async def test_a_blocked_range_is_one_row_and_unblocking_it_ends_with_a_new_conviction(api):
    convicted = [f"ip:203.0.113.{number}" for number in (1, 2, 3)]
    for host in convicted:
        await api.node.report(host, 0, cause="drain")
    await api.ok("POST", "/v1/honest", {"addresses": ["203.0.113.99"]})
    assert len(await api.node.blocklist()) == 8
    assert await rows(api, "blocks", "subject", "hosts") == [("ip:203.0.113.0/24", convicted)]
    assert (await api.ok("POST", "/v1/unblock", {"subject": "203.0.113.0/24"}))["overruled"]
    assert await api.node.blocklist() == []
    await api.node.report("203.0.113.4", 0, cause="drain")
    assert len(await api.node.blocklist()) == 8


async def test_a_site_with_an_allowed_address_is_one_row_and_can_be_unblocked(api):
    await api.node.report(SITE, 0)
    api.node.allow("2001:db8:1:2::5")
    assert await rows(api, "blocks", "subject") == [SITE]
    assert (await api.ok("POST", "/v1/unblock", {"subject": SITE}))["retracted"]
    assert await api.node.blocklist() == []


async def test_unblocking_takes_away_one_block_after_another(api, friend):
    await friend.report(HOST, 0, cause="corrupt")
    await api.node.report(HOST, 0, context="bittorrent", cause="drain")
    await api.node.report(HOST, 0, cause="manual", lasting=True)
    await api.node.report(HOST, 0, context="mail")
    api.node.deny(HOST, note="mine")
    done = await api.ok("POST", "/v1/unblock", {"subject": "203.0.113.7:6881"})
    assert done["removed"]["note"] == "mine"
    assert sorted(tuple(one.values()) for one in done["retracted"]) == [
        ("bittorrent", "drain", False),
        ("default", "manual", True),
    ]
    assert done["overruled"]["accusers"][0]["rater"] == friend.id
    assert not (await api.node.blocked(HOST)).blocked
    assert await api.node.blocklist() == []
    assert await rows(api, "ratings", "context") == ["mail"]


async def test_unblocking_does_no_more_than_it_must(api):
    await api.node.report(HOST, 0)
    api.node.deny("192.0.2.0/24")
    for subject in (HOST, "192.0.2.0/24", "shop"):
        assert (await api.ok("POST", "/v1/unblock", {"subject": subject}))["overruled"] is None
    assert (await api.node.blocklist(), list(api.node.lists)) == ([], [])
    api.node.deny("192.0.2.0/24")
    done = await api.ok("POST", "/v1/unblock", {"subject": "192.0.2.9"})
    assert (done["removed"], done["overruled"]["basis"]) == (None, "deny")
    assert await rows(api, "lists", "list", "target") == [
        ("allow", "ip:192.0.2.9"),
        ("deny", "ip:192.0.2.0/24"),
    ]
    assert await rows(api, "lists", "list", query="find=BY+HAND") == ["allow"]


async def test_a_subscribed_list_is_a_count_until_an_address_is_asked_for(api, tmp_path):
    source = tmp_path / "level1.txt"
    source.write_text("203.0.113.0/24\n192.0.2.1\n")
    await api.ok("POST", "/v1/subscriptions", {"source": str(source)})
    answer = await api.ok("GET", "/v1/overview/blocks")
    assert (answer["total"], answer["subscribed"]) == (0, 2)
    assert await rows(api, "blocks", "subject", "basis", "note", query="find=203.0.113.7") == [
        (HOST, "subscription", str(source))
    ]
    await api.node.report(HOST, 0)
    done = await api.ok("POST", "/v1/unblock", {"subject": HOST})
    assert done["retracted"] and done["overruled"]["basis"] == "subscription"
    assert not (await api.node.blocked(HOST)).blocked


async def test_good_ratings_and_a_busy_source_drown_nothing(api, friend):
    now = time.time()
    await api.node.report(HOST, 0, at=now - DAY, cause="drain")
    await friend.report("192.0.2.1", 0, at=now - HOUR, cause="corrupt")
    assert await rows(api, "events", "kind") == ["accused", "rated"]
    good = [{"subject": f"198.51.100.{n}", "score": 1, "private": True} for n in range(250)]
    await api.ok("POST", "/v1/import", {"ratings": good})
    await api.node.retract(HOST)
    refused = [{"subject": f"2001:db8::{n}", "reason": "drain"} for n in range(300)]
    await api.ok("POST", "/v1/watched", SIGHTING | {"refused": refused})
    assert await rows(api, "events", "kind", "subject", "why", "rater", query="offset=200") == [
        ("retracted", HOST, None, None),
        ("accused", "ip:192.0.2.1", "corrupt", friend.id),
        ("rated", HOST, "drain", None),
    ]
    assert await rows(api, "events", "kind", query="only=own") == ["retracted", "rated"]


async def test_the_timeline_counts_in_the_viewers_days(api, friend):
    midnight = (time.time() + 2 * HOUR) // DAY * DAY - 2 * HOUR - DAY  # yesterday's, at +2
    for at in (midnight - 1, midnight, midnight + 1, midnight - 40 * DAY):
        await api.node.report("shop", 0, at=at)
    await api.node.report("shop", 1, at=midnight)
    await friend.report(HOST, 0, at=midnight - DAY)
    await api.ok("POST", "/v1/watched", SIGHTING | {"refused": [{"subject": HOST, "reason": ""}]})
    steps = await api.ok("GET", "/v1/overview/timeline?span=month&zone=2")
    assert len(steps) == 30 and steps[-1]["start"] <= time.time() < steps[-1]["end"]
    busy = {s["start"]: (s["own"], s["friends"]) for s in steps if s["own"] or s["friends"]}
    assert busy == {midnight - DAY: (1, 1), midnight: (2, 0)}
    assert sum(step["refusals"] for step in steps[-2:]) == 1


async def test_subjects_come_from_three_sources_and_wildcards_are_text(api, network, friend):
    await api.node.report("a shop", 1, private=True)
    await api.node.report("gone", 1, private=True)
    await api.node.retract("gone")
    await friend.report("shop_100%", 0, context="mail")
    await network.nodes[2].report("workshop", 1)
    await network.settle()
    assert await rows(api, "subjects", "subject", "rated", "accusers", "statements") == [
        ("a shop", True, 0, 0),
        ("shop_100%", False, 1, 1),
        ("workshop", False, 0, 1),
    ]
    for query, expected in {
        "find=SHOP": ["shop_100%", "a shop", "workshop"],
        "find=%25": ["shop_100%"],
        "find=_": ["shop_100%"],
        "find='": [],
        "only=rated": ["a shop"],
        "only=held&offset=1": ["workshop"],
    }.items():
        assert await rows(api, "subjects", "subject", query=query) == expected, query
    assert await api.ok("GET", "/v1/overview/subjects?offset=9") == {"total": 3, "rows": []}
    await api.node.report("203.0.113.1", 1, private=True)
    for node in network.nodes[1:]:
        await node.report("203.0.113.10", 0)
    assert (await rows(api, "subjects", "subject", query="find=203.0.113.1"))[0] == "ip:203.0.113.1"


async def test_ratings_include_those_that_came_back_from_the_managers(network):
    old = network.nodes[2]
    await old.report(HOST, 0, at=time.time() - HOUR, cause="drain")
    await network.settle()
    identity = peer(old).identity
    await network.crash(old)
    node = await network.add(identity)
    await node.trust(HOST)
    await node.report("shop", 1)
    await node.report(HOST, 0, at=time.time() - 60)
    async with served(node) as api:
        everything = await api.ok("GET", "/v1/ratings")
        assert len(everything) == 3
        assert (await api.ok("GET", "/v1/overview/ratings"))["rows"] == everything[::-1]
        assert await rows(api, "ratings", "subject", query="only=good") == ["shop"]
        assert await rows(api, "ratings", "subject", query="only=bad&offset=1") == [HOST]
        assert await rows(api, "ratings", "subject", query="find=SHO") == ["shop"]


async def test_a_bad_query_is_named(api):
    for path, word in {
        "blocks?offset=-1": "offset",
        "events?limit=101": "limit",
        "ratings?limit=%D9%A1": "limit",
        "lists?only=grey": "only",
        f"subjects?find={'x' * 300}": "find",
        "timeline?span=year": "span",
        "timeline?zone=1.5": "zone",
    }.items():
        answer = await api.send("GET", f"/v1/overview/{path}")
        assert answer.status == 400 and f"`$.{word}`" in answer.body["error"], path
    for table in ("blocks", "ratings", "lists", "subjects"):
        assert await rows(api, table, "subject", query="find=%00%ff%ed%a0%80") == []
