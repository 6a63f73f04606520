"""Watched clients and their refusals, and the metrics of what a node is doing."""

import asyncio

from attrs import evolve

from protocols.limits import DAY, HOUR
from tests.overlay.simulation import peer
from tests.trustnode.api.served import SIGHTING
from tests.trustnode.api.test_routes import scrape
from tests.waiting import until
from trustnode.api.overview import watched

HOST = "ip:203.0.113.7"
REFUSED = {"subject": "203.0.113.7:6881", "reason": "you rated it bad"}


async def test_clients_are_listed_by_url_without_passwords_or_long_text(api):
    await api.ok("POST", "/v1/watched", SIGHTING | {"url": "http://me:p@ss@nas:9091/a@b"})
    await api.ok("POST", "/v1/watched", SIGHTING)
    long = {"peers": 9, "version": None, "problem": "x" * 9999, "limits": ["y" * 999] * 99}
    assert await api.ok("POST", "/v1/watched", SIGHTING | long) == {}
    first, second = await api.ok("GET", "/v1/watched")
    assert (first["peers"], first["version"], first["silent"]) == (9, None, False)
    assert len(str(first)) < 8000
    assert second["url"] == "http://nas:9091/a@b"


async def test_a_malformed_refusal_changes_nothing(api):
    for bad in ({"subject": ""}, {"subject": 7}, {"reason": []}, {"port": 1}):
        body = SIGHTING | {"refused": [REFUSED, REFUSED | bad]}
        assert (await api.send("POST", "/v1/watched", json=body)).status == 400
    assert await api.ok("GET", "/v1/watched") == []
    assert (await api.ok("GET", "/v1/overview/events"))["total"] == 0


def test_a_client_goes_silent_and_is_forgotten_and_they_are_few():
    now = 0.0
    clients = watched.WatchedClients(lambda: now)
    for port in range(100):
        clients.put(watched.ClientReport(**SIGHTING | {"url": f"http://nas:{port}"}))
    assert [one.silent for one in clients.all()] == [False] * watched.MAX_CLIENTS
    now = 31.0
    assert all(one.silent for one in clients.all())
    now = DAY + 1
    assert clients.all() == []


async def test_refusals_are_bounded_and_outlive_a_restart(api):
    now = 0.0
    notes = peer(api.node).store.notes
    refused = watched.DroppedPeer(**REFUSED)
    kept = watched.Refusals(notes, lambda: now)
    for hour in range(800):
        now = hour * HOUR
        kept.add([refused, watched.DroppedPeer(subject=f"peer {hour}", reason="")], dry_run=False)
    kept.add([refused], dry_run=True)
    read = watched.Refusals(notes, lambda: now)
    assert read.total == 1600
    assert read.by_hour == dict.fromkeys(range(800 - watched.MAX_HOURS, 800), 2)
    assert len(read.latest) == watched.MAX_LATEST
    assert [(r.times, r.dry_run) for r in read.latest if r.subject == HOST] == [
        (800, False),
        (1, True),
    ]


async def test_the_metrics_count_and_name_nothing(api, network, tmp_path):
    friend = network.nodes[1]
    api.node.pin(friend.id)
    await friend.report("192.0.2.1", 0)
    await api.node.report(HOST, 0, cause="drain")
    await api.node.report("shop", 0)
    await api.node.report("shop", 1)
    await api.node.retract("shop")
    api.node.deny("198.51.100.0/24")
    await api.ok("POST", "/v1/watched", SIGHTING | {"refused": [REFUSED] * 2})
    await api.ok("POST", "/v1/watched", SIGHTING | {"url": "http://nas", "problem": "no answer"})
    await api.ok("POST", "/v1/watched", SIGHTING | {"url": "http://old", "stopped": True})
    source = tmp_path / "level1.txt"
    source.write_text("192.0.2.128/25\n192.0.2.9\n")
    await api.ok("POST", "/v1/subscriptions", {"source": str(source)})
    source.unlink()
    await api.ok("POST", "/v1/subscriptions", {"source": str(source)})
    await api.ok("GET", "/v1/overview/blocks")
    expected = {
        "blocks own": 1,
        "blocks pinned": 1,
        "blocks deny": 1,
        "blocks_stale": 0,
        "abuse_total drain": 1,
        "abuse_total none": 1,
        "own_ratings_total good": 1,
        "own_ratings_total bad": 2,
        "own_ratings_total retraction": 1,
        "refusals_total": 2,
        "watched_clients qbittorrent": 2,
        "watched_up qbittorrent": 1,
        "watched_up transmission": 0,
        "watched_peers qbittorrent": SIGHTING["peers"],
        "watched_bans qbittorrent": SIGHTING["bans"],
        "friends": 1,
        "subscriptions": 1,
        "subscriptions_failing": 1,
        "subscription_entries": 2,
    }
    scraped = await scrape(api)
    assert {name: scraped[tuple(name.split())] for name in expected} == expected
    assert scraped["subscription_age_seconds",] > 0
    text = (await api.send("GET", "/metrics", signed=False)).body
    assert not any(word in text for word in ("203.0", "198.51", "http:", "level1", friend.id[:8]))


async def test_blocks_are_counted_unasked_and_a_scrape_never_draws_them_up(api, monkeypatch):
    async def is_counted():
        return ("blocks", "own") in await scrape(api)

    await until(is_counted)
    monkeypatch.setattr(api.node, "block_list", None)
    assert (await scrape(api))["blocks_stale",] == 0


async def test_a_list_that_is_not_known_does_not_count_as_empty(api, monkeypatch):
    unknown = evolve(await api.node.block_list(), stale=True, unknown=True)
    monkeypatch.setattr(api.node, "block_list", lambda: asyncio.sleep(0, unknown))
    assert (await api.ok("GET", "/v1/overview/blocks"))["unknown"]
    scraped = await scrape(api)
    assert scraped["blocks_stale",] == 1 and ("blocks", "own") not in scraped
