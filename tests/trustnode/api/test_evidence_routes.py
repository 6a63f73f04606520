"""The evidence of bans, the connected peers and the upload, as the page and `trust` get them."""

import json
import time
from asyncio import to_thread

from msgspec import to_builtins

from protocols.drain.evidence import ConnectedPeer
from tests.trustnode.api.served import SIGHTING
from tests.trustnode.api.test_access import ODD
from tests.trustnode.api.test_routes import scrape
from tests.trustnode.node.drainers import HOST, MB, convict, conviction, dealing, pause, pause_host
from tests.trustnode.node.test_evidence import saved
from trustnode.api.access import MAX_BODY
from trustnode.api.overview import events, watched
from trustnode.blocklists.formats import FORMATS
from trustnode.node.evidence.tidying import tidy_dealing
from trustnode.remote import AsyncRemoteNode


def connected(host, standing="honest", **changes):
    return {"dealing": to_builtins(dealing(99, host, **changes)), "standing": standing}


async def listed(api, path, field="subject"):
    return [row[field] for row in (await api.ok("GET", f"/v1/overview/{path}"))["rows"]]


async def test_a_watcher_may_retry_and_a_huge_name_does_not_stop_it(api):
    now = time.time()
    evidence = conviction(now, dealings=[dealing(now, torrent="\udcff" + "x" * MAX_BODY)])
    for node in (AsyncRemoteNode(api.node.data_dir),) * 2 + (api.node,):
        await node.record_evidence(evidence)
    [shown] = await api.ok("GET", "/v1/evidence?address=203.0.113.7")
    assert shown["dealings"][0]["torrent"] == "\\udcff" + "x" * 193 + "…"
    assert (await scrape(api))["lost_bytes_total",] == 90 * MB


def test_two_hundred_peers_fit_one_request_in_any_script():
    worst = tidy_dealing(dealing(99, torrent="😀" * 999, program="😀" * 999))
    assert len(json.dumps([to_builtins(worst)] * 200)) < MAX_BODY * 0.75


async def test_malformed_evidence_and_sightings_change_nothing(api):
    good = to_builtins(conviction(time.time()))
    for bad in ({"subject": "shop"}, {"at": -1}, {"outcome": "shot"}, {"lots": 1}, {"tests": 3}):
        answer = await api.send("POST", "/v1/evidence", json={"evidence": good | bad})
        assert answer.status == 400, bad
    for bad in ({"uploaded": -1}, {"uploaded": 5, "connected": [connected("shop")]}):
        assert (await api.send("POST", "/v1/watched", json=SIGHTING | bad)).status == 400
    assert await listed(api, "evidence") == await api.ok("GET", "/v1/watched") == []
    assert (await scrape(api))["uploaded_bytes_total",] == 0


async def test_no_value_within_evidence_breaks_the_server_or_the_store(api):
    good = to_builtins(conviction(time.time()))
    [one] = good["dealings"]
    odd_ones = [good | {field: odd} for field in good for odd in ODD]
    odd_ones += [good | {"dealings": [one | {field: odd}]} for field in one for odd in ODD]
    for evidence in odd_ones:
        answer = await api.send("POST", "/v1/evidence", json={"evidence": evidence})
        assert answer.status in (200, 400), evidence
    for path in ("evidence?limit=100", "events", "uploads"):
        await api.ok("GET", f"/v1/overview/{path}")
    assert len(saved(api.node).all()) == len(api.node.parts.evidence.all()) > 1


async def test_a_block_carries_the_evidence_that_it_rests_on(api):
    node = api.node
    node.deny("198.51.100.0/24")
    await node.record_evidence(pause(time.time(), "ip:192.0.2.1", until=time.time() - 1))
    await node.report("192.0.2.1", 0, at=time.time() - 9)
    for n in range(1, 5):
        await convict(node, f"ip:45.9.0.{n}")
    await pause_host(node, "ip:198.51.100.9", dealings=[dealing(99, torrent="Other Film")])
    rows = (await api.ok("GET", "/v1/overview/blocks"))["rows"]
    behind = {row["subject"]: [one["subject"] for one in row["evidence"]] for row in rows}
    assert rows[0]["subject"] == "ip:198.51.100.9"
    assert behind == {
        "ip:198.51.100.9": ["ip:198.51.100.9"],
        "ip:45.9.0.0/24": ["ip:45.9.0.4", "ip:45.9.0.3", "ip:45.9.0.2"],
        "ip:192.0.2.1": [],
        "ip:198.51.100.0/24": [],
    }
    assert await listed(api, "blocks?find=other film") == ["ip:198.51.100.9"]
    assert "ip:45.9.0.0/24" in await listed(api, "blocks?find=my-film")


async def test_a_paused_range_is_found_behind_a_flood_of_paused_hosts(api, monkeypatch):
    monkeypatch.setattr(events, "MAX_LATEST", 2)
    await api.node.record_evidence(pause(time.time(), "ip:45.9.0.0/24"))
    hosts = [f"ip:45.8.0.{n}" for n in range(5)]
    for host in hosts:
        await pause_host(api.node, host)
    await convict(api.node)
    assert await listed(api, "events?only=pauses") == [hosts[4], hosts[3], "ip:45.9.0.0/24"]
    for query in ("only=ranges", "find=45.9.0.77", "offset=6"):
        assert await listed(api, f"evidence?{query}") == ["ip:45.9.0.0/24"]
    assert await listed(api, "evidence?find=DT/TORRENT&limit=2") == [HOST, hosts[4]]


async def test_no_export_and_nothing_without_the_api_token_has_evidence(api):
    await convict(api.node)
    await pause_host(api.node, "ip:198.51.100.9")
    await api.ok("POST", "/v1/watched", SIGHTING | {"connected": [connected(HOST)]})
    token = (await to_thread(api.client.blocklist_url)).partition("?")[2]
    texts = [str(await api.node.blocklist()), (await api.send("GET", "/metrics")).body]
    texts.append(str(await api.ok("GET", "/v1/blocklist?format=json")))
    for name in FORMATS:
        answer = await api.send("GET", f"/v1/blocklist?format={name}&{token}", signed=False)
        assert "203.0.113.7" in answer.body
        texts.append(answer.body)
    assert not any(word in "".join(texts) for word in ("my-film", "dt/torrent", "came back"))
    for path in ("evidence", "overview/evidence", "overview/blocks", "overview/peers"):
        answer = await api.send("GET", f"/v1/{path}?address={HOST}&{token}", signed=False)
        assert answer.status == 401


async def test_the_peers_of_all_clients_are_listed_with_what_the_node_says_of_them(api):
    api.node.deny(HOST, note="mine")
    api.node.allow("45.9.0.0/24")
    first = [connected(HOST, "stopped", sent=5), connected("45.9.0.1", sent=1, torrent="a\x1bb")]
    await api.ok("POST", "/v1/watched", SIGHTING | {"connected": first})
    nas = SIGHTING | {"url": "http://me:secret@nas"}
    await api.ok("POST", "/v1/watched", nas | {"connected": [connected("2a01:7::/64", sent=3)]})
    found = await api.ok("GET", "/v1/overview/peers")
    assert [(r["client"], r["blocked"], r["listed"], r["reason"]) for r in found["rows"]] == [
        (SIGHTING["url"], True, "deny", f"{HOST} is on your deny list (mine)"),
        ("http://nas", False, None, None),
        (SIGHTING["url"], False, "allow", "ip:45.9.0.0/24 is on your allow list"),
    ]
    assert found["rows"][2]["dealing"]["torrent"] == "a\\x1bb"
    assert found["connected"] == 2 * SIGHTING["peers"]
    assert found["counts"] == {"new": 0, "honest": 2, "lagging": 0, "tested": 0, "stopped": 1}
    for query in ("find=2a01:7::9", "offset=1&limit=1", "only=honest&find=film"):
        assert await listed(api, f"peers?{query}", "client") == ["http://nas"]
    await api.ok("POST", "/v1/watched", SIGHTING | {"connected": first, "stopped": True})
    assert await listed(api, "peers", "client") == ["http://nas"]
    await api.ok("POST", "/v1/watched", nas | {"connected": first, "down": "unreachable"})
    assert await listed(api, "peers") == []


def test_the_peers_of_a_silent_or_forgotten_client_are_gone():
    now = 0.0
    clients = watched.WatchedClients(lambda: now)
    peer = ConnectedPeer(dealing=dealing(99), standing="new")
    for url in ("http://a", "http://b"):
        clients.put(watched.ClientReport(**SIGHTING | {"url": url}), [peer])
    clients.forget("http://a")
    assert clients.peers() == [("http://b", peer)]
    now = watched.SILENT_AFTER + 1
    assert clients.peers() == []


async def test_upload_is_honest_until_evidence_says_that_it_was_lost(api):
    async def totals(span):
        steps = await api.ok("GET", f"/v1/overview/uploads?span={span}&zone=2")
        return len(steps), sum(one["honest"] for one in steps), sum(one["lost"] for one in steps)

    began = time.time() - 1
    for _ in range(2):
        await api.ok("POST", "/v1/watched", SIGHTING | {"uploaded": 50 * MB})
    assert await totals("day") == (24, 100 * MB, 0)
    await convict(api.node, dealings=[dealing(time.time() + 1, first_seen=began)])
    assert await totals("week") == (28, 10 * MB, 90 * MB)
    assert (await scrape(api))["uploaded_bytes_total",] == 100 * MB
