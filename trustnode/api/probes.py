"""The routes for supervisors and Prometheus. They need no token, so they show only counts."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from protocols.errors import StoreError
from trustnode.api.guard import failure, without_token
from trustnode.api.metrics import NodeCollector
from trustnode.api.requests import SERVICE

routes = web.RouteTableDef()

_NO_STORE = "the store cannot be read; `trustnode status` says why"


@routes.get("/healthz")
@without_token
async def health(request: web.Request) -> web.Response:
    try:
        request.app[SERVICE].monitor.status()
    except StoreError:
        return failure(503, _NO_STORE)
    return web.json_response({"healthy": True})


@routes.get("/readyz")
@without_token
async def readiness(request: web.Request) -> web.Response:
    if request.app[SERVICE].monitor.is_ready:
        return web.json_response({"ready": True})
    return failure(503, "the node is alone, or its clock is wrong; `trustnode status` says why")


@routes.get("/metrics")
@without_token
async def metrics(request: web.Request) -> web.Response:
    try:
        text = generate_latest(NodeCollector(request.app[SERVICE].monitor))
    except StoreError:
        return failure(503, _NO_STORE)
    return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_LATEST})
