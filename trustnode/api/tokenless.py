"""Serves the routes that need no token. They show only counts, and files that every node has."""

import asyncio
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath
from typing import Any, Literal

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from protocols.errors import StoreError, TrustnodeError
from trustnode.api.metrics import NodeCollector
from trustnode.api.openapi import description
from trustnode.api.overview.activity import Overview
from trustnode.api.routing import Route, Routes
from trustnode.node.node import Node

routes = Routes()

_PATIENCE = 0.5  # seconds for which a scrape waits for new ratings to be counted
_NO_STORE = "the store cannot be read; `trustnode status` says why"  # the cause names a path
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {
    file.name: (file.read_bytes(), _TYPES[suffix])
    for file in (files("trustnode.api") / "page").iterdir()
    if (suffix := PurePath(file.name).suffix) in _TYPES
}


@routes.add("GET /healthz", tokens=[])
def health(node: Node) -> dict[Literal["healthy"], bool]:
    """Answers if the node runs, and can read its store."""
    with suppress(StoreError):
        node.status()
        return {"healthy": True}
    raise TrustnodeError(_NO_STORE)


@routes.add("GET /readyz", tokens=[])
def readiness(node: Node) -> dict[Literal["ready"], bool]:
    """Answers if the node works with its network, and can save."""
    if node.monitor.is_ready:
        return {"ready": True}
    raise TrustnodeError(
        "the node is alone, its clock is wrong or its disk is full; `trustnode status` says which"
    )


@routes.add("GET /metrics", tokens=[], gives={"text/plain": str})
async def metrics(node: Node, overview: Overview) -> web.Response:
    """Returns the node's counts, for Prometheus."""
    with suppress(StoreError):
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                await overview.count_ratings()
        lists = await node.subscriptions()
        text = generate_latest(NodeCollector(node=node, overview=overview, subscriptions=lists))
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_LATEST})
    raise TrustnodeError(_NO_STORE)


@routes.add("GET /openapi.json", tokens=[])
def openapi(routes: tuple[Route, ...]) -> dict[str, Any]:
    """Returns this description."""
    return description(routes)


@routes.add("GET /", tokens=[], gives={"text/html": str})
def page() -> web.Response:
    """Returns the node's page."""
    return page_file("index.html")


@routes.add("GET /page/{file}", tokens=[], gives=dict.fromkeys(_TYPES.values(), str))
def page_file(file: str) -> web.Response:
    """Returns a file of the page."""
    if file not in _FILES:
        raise web.HTTPNotFound
    content, kind = _FILES[file]
    return web.Response(body=content, content_type=kind, charset="utf-8")
