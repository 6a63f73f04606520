"""The routes that need no token. They show only counts, and files that every node has."""

import asyncio
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath
from typing import Any, TypedDict

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from protocols.errors import StoreError, TrustnodeError
from trustnode.api.activity_metrics import ActivityCollector
from trustnode.api.metrics import NodeCollector
from trustnode.api.openapi import description
from trustnode.api.routing import ROUTES, Routes
from trustnode.node.service import Service

routes = Routes()

_PATIENCE = 0.5  # seconds for which a scrape waits for new ratings to be counted
_NO_STORE = "the store cannot be read; `trustnode status` says why"
_NOT_READY = (
    "the node is alone, its clock is wrong or its disk is full; `trustnode status` says which"
)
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


class _Health(TypedDict):
    healthy: bool


class _Readiness(TypedDict):
    ready: bool


@routes.add("GET /healthz", "It runs, and reads its store", tokens=[])
async def health(node: Service) -> _Health:
    try:
        node.monitor.status()
    except StoreError:
        raise TrustnodeError(_NO_STORE) from None
    return {"healthy": True}


@routes.add("GET /readyz", "It works with its network, and can save", tokens=[])
async def readiness(node: Service) -> _Readiness:
    if node.monitor.is_ready:
        return {"ready": True}
    raise TrustnodeError(_NOT_READY)


@routes.add("GET /metrics", "Its counts, for Prometheus", tokens=[], gives={"text/plain": str})
async def metrics(node: Service) -> web.Response:
    try:
        text = generate_latest(NodeCollector(node.monitor))
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                await asyncio.to_thread(node.activity.tally.update, node.peer.log)
    except StoreError:
        raise TrustnodeError(_NO_STORE) from None
    text += generate_latest(ActivityCollector(node))
    return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_LATEST})


@routes.add("GET /openapi.json", "This description", tokens=[])
async def openapi(request: web.Request) -> dict[str, Any]:
    return description(request.app[ROUTES])


@routes.add("GET /", "The page", tokens=[], gives={"text/html": str})
async def page() -> web.Response:
    return await page_file("index.html")


@routes.add(
    "GET /page/{file}", "A file of the page", tokens=[], gives=dict.fromkeys(_TYPES.values(), str)
)
async def page_file(file: str) -> web.Response:
    if file not in _FILES:
        raise web.HTTPNotFound
    content, kind = _FILES[file]
    return web.Response(body=content, content_type=kind, charset="utf-8")
