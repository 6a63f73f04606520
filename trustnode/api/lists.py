"""The routes of the block list, and of the allow and deny lists."""

import secrets
from dataclasses import asdict
from pathlib import Path

from aiohttp import web

from overlay.datadir import write_private
from trustnode.api.guard import SIGNED_IN, failure, same_secret, without_token
from trustnode.api.requests import NODE, read_body
from trustnode.blocking import BLOCKLIST_TOKEN_FILE
from trustnode.blocking.formats import check_format, render

routes = web.RouteTableDef()


@routes.get("/v1/lists")
async def lists(request: web.Request) -> web.Response:
    """Returns the entries in force: an array of {list, target, note, expires}."""
    return _entries(request)


@routes.post("/v1/lists")
async def add_entry(request: web.Request) -> web.Response:
    """Takes {list: "allow" | "deny", target, note?, expires?}, and returns the new array.

    The target is a subject, an address or a CIDR range. The expiry is in Unix seconds.
    """
    body = await read_body(request, "list target", "note", "expires")
    entry = body["list"], body["target"], body.get("note", ""), body.get("expires")
    request.app[NODE]._blocker.lists.add(*entry)
    return _entries(request)


@routes.delete("/v1/lists")
async def remove_entry(request: web.Request) -> web.Response:
    """Takes `?target=…` off whichever list it is on, and returns the new array."""
    request.app[NODE].unlist(request.query.get("target", ""))
    return _entries(request)


@routes.post("/v1/blocked")
async def blocked(request: web.Request) -> web.Response:
    """Takes {subject, context?, at?}; gives {subject, blocked, reason, listed, context, complete}.

    `listed` names the list that decided, if one did; else `context` names whose ratings did.
    """
    body = await read_body(request, "subject", "context", "at")
    return web.json_response(asdict(await request.app[NODE].blocked(**body)))


@routes.get("/v1/blocklist")
@without_token
async def blocklist(request: web.Request) -> web.Response:
    """Takes `?format=dat|p2p|plain|json`, `context` and `token`. Returns the blocked addresses.

    `token` is the read-only one in the file blocklist-token, and opens the text formats alone. A
    request with the API's own token needs none, and Content-Location gives it the whole URL.
    `json` gives an array of what POST /v1/blocked returns, one for each blocked range.
    """
    node, name = request.app[NODE], request.query.get("format", "dat")
    token = _read_only_token(node._directory)
    if not request[SIGNED_IN]:
        if not same_secret(request.query.get("token", ""), token):
            return failure(401, "send the token in the URL that `trustnode blocklist --url` prints")
        if name == "json":
            return failure(403, "the read-only token does not open the reasons and notes")
    if name != "json":
        check_format(name)
    rulings = await node.blocklist(context=request.query.get("context"))
    if name == "json":
        return web.json_response([asdict(ruling) for ruling in rulings])
    headers = {
        "Cache-Control": "no-store",
        "Content-Location": str(request.rel_url.update_query(format=name, token=token)),
    }
    return web.Response(text=render(rulings, name), headers=headers)


def _entries(request: web.Request) -> web.Response:
    return web.json_response([asdict(entry) for entry in request.app[NODE].lists])


def _read_only_token(directory: Path) -> str:
    """Read at each request, so that deleting the file revokes it."""
    path = directory / BLOCKLIST_TOKEN_FILE
    if not (path.exists() and path.read_bytes().strip()):
        write_private(path, f"{secrets.token_urlsafe(24)}\n".encode())
    return path.read_text(errors="replace").strip()
