"""The routes that mirror Node's methods."""

from dataclasses import asdict
from typing import Any

from aiohttp import web

from protocols.errors import InvalidInput
from trustnode.api.requests import NODE, read_body
from trustnode.importing import import_entries

MAX_ITEMS = 1000  # subjects to rank, or ratings to import, in one request

routes = web.RouteTableDef()


@routes.get("/v1/status")
async def status(request: web.Request) -> web.Response:
    return web.json_response(request.app[NODE].status())


@routes.post("/v1/report")
async def report(request: web.Request) -> web.Response:
    body = await read_body(request, "subject score", "context", "at", "rate", "place")
    return web.json_response(asdict(await request.app[NODE].report(**body)))


@routes.post("/v1/trust")
async def trust(request: web.Request) -> web.Response:
    question = await _question(request, "subject")
    return web.json_response(asdict(await request.app[NODE].trust(**question)))


@routes.post("/v1/rank")
async def rank(request: web.Request) -> web.Response:
    ranked = await request.app[NODE].rank(**await _question(request, "subjects"))
    return web.json_response([asdict(answer) for answer in ranked])


@routes.post("/v1/choose")
async def choose(request: web.Request) -> web.Response:
    question = await _question(request, "subjects", "strategy")
    return web.json_response({"subject": await request.app[NODE].choose(**question)})


@routes.post("/v1/import")
async def import_ratings(request: web.Request) -> web.Response:
    entries = _items(await read_body(request, "ratings"), "ratings")
    if not all(isinstance(entry, dict) for entry in entries):
        raise InvalidInput("each of the ratings must be a JSON object")
    return web.json_response(await import_entries(request.app[NODE]._peer, entries))


@routes.get("/v1/pins")
async def pins(request: web.Request) -> web.Response:
    return web.json_response(sorted(request.app[NODE].pinned))


@routes.post("/v1/pins")
async def pin(request: web.Request) -> web.Response:
    request.app[NODE].pin(**await read_body(request, "rater"))
    return web.json_response(sorted(request.app[NODE].pinned))


@routes.delete("/v1/pins")
async def unpin(request: web.Request) -> web.Response:
    request.app[NODE].unpin(request.query.get("rater", ""))
    return web.json_response(sorted(request.app[NODE].pinned))


async def _question(request: web.Request, about: str, *more: str) -> dict[str, Any]:
    body = await read_body(request, about, "model", "context", "at", "parameters", *more)
    if about == "subjects":
        _items(body, about)
    parameters = body.pop("parameters", {})
    if not isinstance(parameters, dict):
        raise InvalidInput("parameters must be a JSON object")
    if parameters:
        body["model"] = request.app[NODE]._model(body.get("model"), parameters)
    return body


def _items(body: dict[str, Any], name: str) -> list[Any]:
    items = body[name]
    if not isinstance(items, list) or len(items) > MAX_ITEMS:
        raise InvalidInput(f"{name} must be a list of at most {MAX_ITEMS}")
    return items
