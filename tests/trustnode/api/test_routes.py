import time
from dataclasses import asdict
from math import inf

import pytest
from openapi_spec_validator import validate as validate_description
from prometheus_client.parser import text_string_to_metric_families

from protocols.errors import StoreError
from protocols.models.base import Verdict
from protocols.models.baselines.mean import Mean
from tests.overlay.simulation import peer
from tests.trustnode.api.served import DESCRIPTION, served
from tests.waiting import until
from trustnode.api.server import make_app


async def test_the_description_is_valid_and_has_exactly_the_servers_routes(api):
    published = await api.ok("GET", "/openapi.json")
    validate_description(published)
    described = {(m.upper(), path) for path, methods in published["paths"].items() for m in methods}
    routes = make_app(api.node, "token").router.routes()
    assert described == {(r.method, r.resource.canonical) for r in routes if r.method != "HEAD"}


async def test_every_get_answers_as_described(api):
    queries = {"/v1/id": f"?rater={api.node.id[:8]}", "/v1/evidence": "?address=203.0.113.7"}
    for path, methods in DESCRIPTION["paths"].items():
        if "get" in methods:
            query = queries.get(path, "")
            await api.ok("GET", path.replace("{file}", "style.css") + query)


async def test_every_model_answers_as_the_node_does(api, network):
    at = time.time()
    for node, score in zip(network.nodes[1:], (1, 0), strict=True):
        await node.report("shop", score, at=at)
    receipt = await api.ok("POST", "/v1/report", {"subject": " shop ", "score": 0.9, "at": at})
    assert (receipt["subject"], receipt["sequence"], receipt["reason"]) == ("shop", 1, None)
    await network.settle()
    models = [m["name"] for m in await api.ok("GET", "/v1/models") if m["runs_on_node"]]
    assert len(models) > 10
    for model in models:
        question = {"subject": "shop", "model": model, "at": at}
        answer = await api.ok("POST", "/v1/trust", question)
        assert answer == asdict(await api.node.trust(**question))
        assert answer["raters"] == 3


async def test_rank_choose_and_pins(api, network):
    await network.nodes[1].report("good", 1, context="mail")
    await network.nodes[1].report("bad", 0, context="mail")
    question = {"subjects": ["bad", "new", "good"], "model": "beta", "context": "mail"}
    ranked = await api.ok("POST", "/v1/rank", question)
    assert [answer["subject"] for answer in ranked] == ["good", "new", "bad"]
    assert await api.ok("POST", "/v1/choose", question) == {"subject": "good"}
    rater = network.nodes[1].id
    assert await api.ok("POST", "/v1/pins", {"rater": rater.upper()}) == [rater]
    assert await api.ok("GET", "/v1/pins") == [rater]
    assert await api.ok("DELETE", f"/v1/pins?rater={rater}") == []


async def test_the_lists_and_the_block_list(api):
    entry = {"list": "deny", "target": "ip:203.0.113.0/24", "note": "", "expires": None}
    assert await api.ok("POST", "/v1/lists", entry) == await api.ok("GET", "/v1/lists") == [entry]
    assert (await api.ok("POST", "/v1/blocked", {"subject": "ip:203.0.113.7"}))["blocked"]
    assert (await api.ok("POST", "/v1/trust", {"subject": "ip:203.0.113.7"}))["listed"] == "deny"
    formats = DESCRIPTION["paths"]["/v1/blocklist"]["get"]["parameters"][0]["schema"]["enum"]
    for name in formats:
        assert "203.0.113.0" in str(await api.ok("GET", f"/v1/blocklist?format={name}"))
    assert await api.ok("DELETE", "/v1/lists?target=203.0.113.0/24") == []


async def test_history_shows_each_rater_and_when_things_went_bad(api, network):
    _, early, late = network.nodes
    for day in range(30):
        await early.report("shop", 1, at=day * 86_400)
    await late.report("shop", 0, at=40 * 86_400)
    history = await api.ok("POST", "/v1/history", {"subject": "shop"})
    assert [(h["rater"], h["good"], h["bad"]) for h in history["histories"]] == [
        (late.id, 0, 1),
        (early.id, 30, 0),
    ]
    assert [step["bad"] for step in history["timeline"]] == [0] * 39 + [1]
    assert [step["good"] for step in history["timeline"]] == pytest.approx([1] * 30 + [0] * 10)
    nothing = await api.ok("POST", "/v1/history", {"subject": "shop", "context": "mail"})
    assert (nothing["raters"], nothing["timeline"], nothing["complete"]) == (0, [], True)


async def test_an_import_with_one_bad_rating_records_none(api):
    good = {"subject": "shop", "score": 1, "at": 1000}
    for bad in (good | {"score": 2}, good | {"contxet": "mail"}):
        assert (await api.send("POST", "/v1/import", json={"ratings": [good, bad]})).status == 400
    totals = await api.ok("POST", "/v1/import", {"ratings": [good, good | {"context": None}]})
    assert totals == {"imported": 1, "known": 1, "self_ratings": 0}


async def test_a_models_infinite_term_or_fault_still_gives_json(api, monkeypatch):
    async def evaluate(self, view, subject):
        return Verdict(1 / len(subject[1:]), 0, {"terms": {"ratio": inf}})

    monkeypatch.setattr(Mean, "evaluate", evaluate)
    answer = await api.ok("POST", "/v1/trust", {"subject": "ab", "model": "mean"})
    assert answer["explanation"]["terms"] == {"ratio": None}
    failed = await api.send("POST", "/v1/trust", json={"subject": "a", "model": "mean"})
    assert failed[:2] == (500, {"error": "the node failed to answer; see its log"})


async def test_peers_come_nearest_first(api, network):
    others = sorted(network.nodes[1:], key=lambda n: int(n.id, 16) ^ int(api.node.id, 16))
    peers = await api.ok("GET", "/v1/peers")
    assert [(p["id"], p["address"]) for p in peers] == [(n.id, n.address) for n in others]


async def scrape(api):
    text = (await api.send("GET", "/metrics", signed=False)).body
    assert "shop" not in text and api.node.id not in text
    families = text_string_to_metric_families(text)
    samples = [sample for family in families for sample in family.samples]
    return {(s.name.removeprefix("trustnode_"), *s.labels.values()): s.value for s in samples}


async def test_metrics_count_what_this_node_did_and_no_other(api, network):
    await api.node.report("shop", 1)
    await network.settle()
    peer(api.node).links.receive(b"no packet of ours", ("127.0.0.1", 1))
    mine = await scrape(api)
    assert (mine["peers",], mine["outbox",], mine["ready",]) == (2, 0, 1)
    assert mine["statements",] == api.node.status()["statements"] > 0
    assert mine["lookups_total",] == mine["latency_seconds_count", "lookup"] > 0
    assert mine["latency_seconds_count", "report"] == 1
    assert sum(value for key, value in mine.items() if key[0] == "drops_total") == 1
    async with served(network.nodes[1]) as other:
        assert (await scrape(other))["latency_seconds_count", "report"] == 0


async def test_a_node_that_lost_its_network_is_healthy_and_not_ready(network):
    first, second, third = network.nodes
    async with served(second) as api:
        assert await api.ok("GET", "/readyz") == {"ready": True}
        for node in (first, third):
            await node.__aexit__()
        await until(lambda: not second.status()["peers"])
        assert (await api.send("GET", "/readyz")).status == 503
        assert await api.ok("GET", "/healthz") == {"healthy": True}
        await api.ok("POST", "/v1/report", {"subject": "shop", "score": 1})
        assert (await scrape(api))["outbox",] == 1


async def test_a_node_with_a_wrong_clock_says_so_and_is_not_ready(api, monkeypatch):
    monkeypatch.setattr(peer(api.node).known_peers, "_time", lambda: time.time() + 7200)
    assert (await api.send("GET", "/readyz")).status == 503
    assert "ahead of its peers" in (await api.ok("GET", "/v1/status"))["problem"]


async def test_a_node_that_cannot_read_its_store_is_not_healthy(api, monkeypatch):
    def fail(*query):
        raise StoreError("/a/private/path is damaged")

    monkeypatch.setattr(peer(api.node).store.database, "rows", fail)
    for path in ("/healthz", "/metrics"):
        answer = await api.send("GET", path, signed=False)
        assert answer.status == 503 and "private" not in answer.body["error"]
    assert (await api.send("GET", "/v1/status")).status == 507
