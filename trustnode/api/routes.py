"""The routes that mirror Node's methods."""

import asyncio
import json
from dataclasses import asdict
from typing import Any

from aiohttp import web

from protocols.errors import InvalidInput
from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.api import MAX_ITEMS
from trustnode.api.requests import SERVICE, checked, read_body
from trustnode.catalogue import catalogue

routes = web.RouteTableDef()


@routes.get("/v1/status")
async def status(request: web.Request) -> web.Response:
    return web.json_response(request.app[SERVICE].monitor.status())


@routes.get("/v1/peers")
async def peers(request: web.Request) -> web.Response:
    return web.json_response(request.app[SERVICE].monitor.peers())


@routes.get("/v1/models")
async def models(request: web.Request) -> web.Response:
    return web.json_response(await asyncio.to_thread(catalogue))


@routes.post("/v1/report")
async def report(request: web.Request) -> web.Response:
    body = await read_body(request, "subject score", "context", "at", "rate", "place")
    defaults: dict[str, Any] = {"context": DEFAULT_CONTEXT, "at": None, "rate": None, "place": None}
    receipt = asdict(await request.app[SERVICE].report(**defaults | body))
    if receipt["warning"] is None:
        del receipt["warning"]
    return web.json_response(receipt)


@routes.post("/v1/trust")
async def trust(request: web.Request) -> web.Response:
    question = await _question(request, "subject")
    return _strict(
        asdict((await request.app[SERVICE].rank([question.pop("subject")], **question))[0])
    )


@routes.post("/v1/rank")
async def rank(request: web.Request) -> web.Response:
    ranked = await request.app[SERVICE].rank(**await _question(request, "subjects"))
    return _strict([asdict(answer) for answer in ranked])


@routes.post("/v1/choose")
async def choose(request: web.Request) -> web.Response:
    question: dict[str, Any] = {"strategy": "best"}
    question |= await _question(request, "subjects", "strategy")
    return web.json_response({"subject": await request.app[SERVICE].choose(**question)})


@routes.post("/v1/history")
async def history(request: web.Request) -> web.Response:
    question = {"context": DEFAULT_CONTEXT} | await read_body(request, "subject", "context")
    node = request.app[SERVICE]
    return web.json_response(await node.history(**question))


@routes.post("/v1/import")
async def import_ratings(request: web.Request) -> web.Response:
    body = await read_body(request, "ratings", "dry_run")
    entries = [
        checked(entry, "each rating", "subject score", "context", "at", "occurrence")
        for entry in _items(body, "ratings")
    ]
    dry_run = body.get("dry_run", False)
    if not isinstance(dry_run, bool):
        raise InvalidInput("dry_run must be true or false")
    return web.json_response(await request.app[SERVICE].import_ratings(entries, dry_run))


@routes.get("/v1/pins")
async def pins(request: web.Request) -> web.Response:
    return web.json_response(sorted(request.app[SERVICE].profile.pinned))


@routes.post("/v1/pins")
async def pin(request: web.Request) -> web.Response:
    request.app[SERVICE].profile.set_pin((await read_body(request, "rater"))["rater"], True)
    return web.json_response(sorted(request.app[SERVICE].profile.pinned))


@routes.delete("/v1/pins")
async def unpin(request: web.Request) -> web.Response:
    request.app[SERVICE].profile.set_pin(request.query.get("rater", ""), False)
    return web.json_response(sorted(request.app[SERVICE].profile.pinned))


async def _question(request: web.Request, about: str, *more: str) -> dict[str, Any]:
    body = await read_body(request, about, "model", "context", "at", "parameters", *more)
    if about == "subjects":
        _items(body, about)
    parameters = body.pop("parameters", {})
    if not isinstance(parameters, dict):
        raise InvalidInput("parameters must be a JSON object")
    body["model"] = request.app[SERVICE].model(body.get("model"), parameters)
    return {"context": DEFAULT_CONTEXT, "at": None} | body


def _strict(data: object) -> web.Response:
    """A model's terms may be infinite, which JSON cannot say. They become null."""
    return web.json_response(json.loads(json.dumps(data), parse_constant=lambda name: None))


def _items(body: dict[str, Any], name: str) -> list[Any]:
    items = body[name]
    if not isinstance(items, list) or len(items) > MAX_ITEMS:
        raise InvalidInput(f"{name} must be a list of at most {MAX_ITEMS}")
    return items
