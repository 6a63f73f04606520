"""The routes of the block list, and of the allow and deny lists."""

import asyncio
import json
import secrets
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from aiohttp import web

from overlay.store.datadir import write_private
from protocols.batching import batches
from trustnode.api.guard import SIGNED_IN, failure, same_secret, without_token
from trustnode.api.requests import SERVICE, read_body
from trustnode.blocking import BLOCKLIST_TOKEN_FILE, STALE_HEADER
from trustnode.blocking.formats import check_format, render

routes = web.RouteTableDef()

_UNKNOWN = (
    "the block list is not known: its managers have never been in reach, or this machine's clock "
    "is wrong; `trustnode status` says why"
)


@routes.get("/v1/lists")
async def lists(request: web.Request) -> web.Response:
    """Returns the entries in force: an array of {list, target, note, expires}.

    With `?target=…`, only those of that target.
    """
    return await _entries(request, request.query.get("target"))


@routes.post("/v1/lists")
async def add_entry(request: web.Request) -> web.Response:
    """Takes {list: "allow" | "deny", target, note?, expires?}, and returns the new array.

    The target is a subject, an address or a range. The expiry is in Unix seconds. With
    `?brief=true` the array has only the entries of that target.
    """
    body = await read_body(request, "list target", "note", "expires")
    entry = body["list"], body["target"], body.get("note", ""), body.get("expires")
    request.app[SERVICE].lists.add(*entry)
    return await _entries(request, body["target"] if _is_brief(request) else None)


@routes.delete("/v1/lists")
async def remove_entry(request: web.Request) -> web.Response:
    """Takes `?target=…` off whichever list it is on, and returns the new array.

    With `&brief=true` the array is empty.
    """
    request.app[SERVICE].lists.remove(request.query.get("target", ""))
    return await (_array([]) if _is_brief(request) else _entries(request, None))


@routes.post("/v1/blocked")
async def blocked(request: web.Request) -> web.Response:
    """Takes {subject, context?, at?}; gives {subject, blocked, reason, listed, context, complete}.

    `listed` names the list that decided, if one did; else `context` names whose ratings did.
    """
    body = await read_body(request, "subject", "context", "at")
    return web.json_response(
        asdict(
            await request.app[SERVICE].blocker.rule(
                body["subject"], body.get("context"), body.get("at")
            )
        )
    )


@routes.get("/v1/blocklist")
@without_token
async def blocklist(request: web.Request) -> web.Response:
    """Takes `?format=dat|p2p|plain|json`, `context` and `token`. Returns the blocked addresses.

    `token` is the read-only one in the file blocklist-token, and opens the text formats alone. A
    request with the API's own token needs none, and Content-Location gives it the whole URL.
    `json` gives an array of what POST /v1/blocked returns, one for each blocked range.
    While managers are out of reach, the last known rulings stand in, and Trustnode-Stale is true.
    """
    node, name = request.app[SERVICE], request.query.get("format", "dat")
    token = _read_only_token(node.directory)
    if not request[SIGNED_IN]:
        if not same_secret(request.query.get("token", ""), token):
            return failure(401, "send the token in the URL that `trustnode blocklist --url` prints")
        if name == "json":
            return failure(403, "the read-only token does not open the reasons and notes")
    if name != "json":
        check_format(name)
    survey = await node.blocker.survey(request.query.get("context"))
    headers = {STALE_HEADER: json.dumps(survey.stale)}
    if name == "json":
        return await _array(survey.rulings, headers)
    if survey.unknown:
        return failure(503, _UNKNOWN)
    headers["Cache-Control"] = "no-store"
    headers["Content-Location"] = str(request.rel_url.update_query(format=name, token=token))
    subscribed = "token" in request.query
    text = await asyncio.to_thread(render, survey.rulings, name, never_empty=subscribed)
    return web.Response(text=text, headers=headers)


def _is_brief(request: web.Request) -> bool:
    return request.query.get("brief") == "true"


async def _entries(request: web.Request, target: str | None) -> web.Response:
    node = request.app[SERVICE]
    return await _array(node.lists.current() if target is None else node.lists.named(target))


async def _array(records: Sequence[Any], headers: dict[str, str] | None = None) -> web.Response:
    """Flat dataclasses as JSON, a part at a time: a long list must not hold the loop."""
    parts = []
    for batch in batches(records, 1000):
        names = [field.name for field in fields(batch[0])]
        parts.append(json.dumps([{n: getattr(one, n) for n in names} for one in batch])[1:-1])
        await asyncio.sleep(0)
    return web.json_response(text=f"[{', '.join(parts)}]", headers=headers)


def _read_only_token(directory: Path) -> str:
    """Read at each request, so that deleting the file revokes it."""
    path = directory / BLOCKLIST_TOKEN_FILE
    if not (path.exists() and path.read_bytes().strip()):
        write_private(path, f"{secrets.token_urlsafe(24)}\n".encode())
    return path.read_text(errors="replace").strip()
