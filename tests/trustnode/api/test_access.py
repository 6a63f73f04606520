import asyncio
import gzip
import io
import logging

import pytest
from msgspec import to_builtins

from tests.trustnode.api.served import DESCRIPTION, served
from tests.trustnode.node.drainers import conviction
from trustnode.api.access import MAX_BODY

RATING = {"subject": "shop", "score": 1}
OPERATIONS = [
    (method.upper(), path.replace("{file}", "main.js"), operation)
    for path, methods in DESCRIPTION["paths"].items()
    for method, operation in methods.items()
]
ODD = [
    None,
    True,
    -1,
    1e308,
    10**400,
    float("nan"),
    "",
    "\ud800",
    "\0",
    "x" * 999,
    [],
    [[]],
    {"": {}},
]
REFUSED = "/v1/revoke", "/v1/clients", "/v1/join", "/v1/expel"  # with any value in GOOD
GOOD = {
    "name": "Ann",
    "subject": "shop",
    "subjects": ["shop"],
    "score": 1,
    "ratings": [RATING],
    "rater": "ab" * 20,
    "member": "ab" * 20,
    "invitation": "trustnode2-cut",
    "list": "deny",
    "target": "shop",
    "kind": "qbittorrent",
    "url": "http://127.0.0.1:8080",
    "limits": [],
    "dry_run": False,
    "torrents": 1,
    "peers": 1,
    "bans": 1,
    "evidence": to_builtins(conviction(99)),
}


async def test_only_the_routes_described_as_open_answer_without_the_token(api):
    for method, path, operation in OPERATIONS:
        for header in (None, "Bearer ", "Bearer wrong", api.client.token, "Bearer é"):
            headers = header and {"Authorization": header}
            answer = await api.send(method, path, headers, signed=False)
            assert answer.status == (200 if operation.get("security") == [] else 401), path
    assert (await api.send("GET", f"/v1/status?token={api.client.token}", signed=False))[0] == 401


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://shop.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "shop.example"},
        {"Host": "localhost.shop.example"},
        {"Host": "127.0.0.1.shop.example", "Origin": "http://127.0.0.1.shop.example"},
    ],
)
async def test_a_foreign_origin_or_host_is_refused_even_with_the_token(api, headers):
    for method, path, _ in OPERATIONS:
        answer = await api.send(method, path, headers, json=RATING if method == "POST" else None)
        assert answer.status == 403
        assert "Access-Control-Allow-Origin" not in answer.headers
    assert (await api.node.trust("shop")).raters == 0


async def test_a_published_port_and_an_allowed_name_are_our_own(network):
    async with served(network.nodes[0], ["Node.Example:7469"]) as api:
        for host in ("localhost:8080", "127.0.0.1:8080", "[::1]:8080", "node.example:7469"):
            headers = {"Host": host, "Origin": f"http://{host}"}
            assert (await api.send("GET", "/v1/status", headers)).status == 200


async def test_an_oversized_body_is_refused_however_it_is_sent(api):
    big = b" " * MAX_BODY + b'{"subject": "shop", "score": 1}'

    async def chunks():
        yield big

    for options in (
        {"data": io.BytesIO(big)},
        {"data": chunks()},
        {"data": gzip.compress(big), "headers": {"Content-Encoding": "gzip"}},
    ):
        assert (await api.send("POST", "/v1/report", **options)).status == 413
    assert (await api.node.trust("shop")).raters == 0


async def test_a_body_that_is_no_json_object_gets_400(api):
    bodies = [b"", b"{", b"[]", b"null", b"\xff\xfe\x00", b"[" * 100_000, b"9" * 5000, b"a=1"]
    for path in [path for method, path, _ in OPERATIONS if method == "POST"]:
        for body in bodies:
            answer = await api.send("POST", path, data=body)
            assert (answer.status, "JSON" in answer.body["error"]) == (400, True), (path, body[:9])
        assert "`x`" in (await api.send("POST", path, json={"x": 1})).body["error"]
        if path not in ("/v1/standing", "/v1/invite", "/v1/invite/cancel"):  # which need no field
            assert "missing required field" in (await api.send("POST", path, json={})).body["error"]


async def test_no_value_of_any_field_makes_the_server_fail(api, tmp_path):
    (tmp_path / "list.txt").write_text("203.0.113.7")
    fields = GOOD | {"source": str(tmp_path / "list.txt"), "addresses": ["203.0.113.7"]}
    for path, operation in [(path, op) for method, path, op in OPERATIONS if method == "POST"]:
        schema = operation["requestBody"]["content"]["application/json"]["schema"]
        name = schema.get("$ref", "").rpartition("/")[2]
        schema = DESCRIPTION["components"]["schemas"].get(name, schema)
        good = {field: fields[field] for field in schema.get("required", ()) if field != "id"}
        if not path.startswith(REFUSED):
            await api.ok("POST", path, good)
        for field in schema["properties"]:
            answers = [await api.send("POST", path, json=good | {field: odd}) for odd in ODD]
            assert {a.status for a in answers} - {200} == {400}, (path, field)
            assert not any(f"unknown field `{field}`" in str(a.body) for a in answers), (
                path,
                field,
            )
            assert max(len(a.body["error"]) for a in answers if a.status == 400) < 2000


async def test_nor_does_any_value_within_a_field(api):
    for odd in ODD:
        for path, body in (
            ("/v1/rank", {"subjects": [odd]}),
            ("/v1/trust", {"subject": "a", "model": "runtrust", "parameters": {"mu": odd}}),
            ("/v1/import", {"ratings": [odd]}),
            *(
                ("/v1/import", {"ratings": [RATING | {field: odd}]})
                for field in ("subject", "score", "context", "at", "occurrence")
            ),
        ):
            assert (await api.send("POST", path, json=body)).status in (200, 400), body


async def test_an_unknown_path_or_method_gets_json(api):
    assert (await api.send("GET", "/v1/nothing"))[:2] == (404, {"error": "not found"})
    assert (await api.send("GET", "/v1/report"))[:2] == (405, {"error": "method not allowed"})
    assert (await api.send("GET", "/page/..%2Fserver.py")).status == 404


async def test_the_token_of_a_broken_request_is_not_logged(api, caplog):
    caplog.set_level(logging.DEBUG, "trustnode")
    reader, writer = await asyncio.open_connection(*api.client.api_address.split(":"))
    writer.write(f"GET / HTTP/1.1\r\nAuthorization : Bearer {api.client.token}\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()
    assert api.client.token not in caplog.text
