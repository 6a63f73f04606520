"""A node's API on loopback. Every answer that a test gets is checked against the description."""

import json
import re
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from aiohttp import ClientSession
from jsonschema import Draft202012Validator

from trustnode.api.openapi import description
from trustnode.api.server import ALL_ROUTES, serve
from trustnode.remote import RemoteNode

SIGHTING = {
    "kind": "qbittorrent",
    "url": "http://127.0.0.1:8080",
    "version": "5.1.0",
    "limits": [],
    "dry_run": False,
    "torrents": 12,
    "peers": 34,
    "bans": 5,
}


def closed(schema):
    """Clients must expect new fields, but the server may send none that is not described."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if "properties" in schema else {}
    return strict | {name: closed(value) for name, value in schema.items()}


DESCRIPTION = closed(description(ALL_ROUTES))


def validate(value, schema):
    Draft202012Validator(schema | {"components": DESCRIPTION["components"]}).validate(value)


class Answer(NamedTuple):
    status: int
    body: Any
    headers: Any


class Api:
    def __init__(self, node, session):
        self.node, self.session, self.client = node, session, RemoteNode(node.data_dir)

    async def send(self, method, path, headers=None, signed=True, **options):
        token = {"Authorization": f"Bearer {self.client.token}"} if signed else {}
        headers = token | (headers or {})
        async with self.session.request(method, path, headers=headers, **options) as response:
            body = await response.text()
        if response.content_type == "application/json":
            body = json.loads(body, parse_constant=_not_json)
        template = re.sub(r"^/page/.*", "/page/{file}", path.partition("?")[0])
        if operation := DESCRIPTION["paths"].get(template, {}).get(method.lower()):
            described = operation["responses"][str(response.status)]
            if "$ref" in described:
                name = described["$ref"].rpartition("/")[2]
                described = DESCRIPTION["components"]["responses"][name]
            validate(body, described["content"][response.content_type]["schema"])
        return Answer(response.status, body, response.headers)

    async def ok(self, method, path, body=None):
        answer = await self.send(method, path, json=body)
        assert answer.status == 200, answer.body
        return answer.body


def _not_json(constant):
    raise AssertionError(f"{constant} is not JSON")


@asynccontextmanager
async def served(node, hosts=()):
    async with (
        serve(node, "127.0.0.1:0", hosts) as address,
        ClientSession(f"http://{address}") as session,
    ):
        yield Api(node, session)
