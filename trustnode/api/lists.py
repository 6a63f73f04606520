"""The routes of the block list, and of the allow and deny lists."""

import json
from collections.abc import Iterator
from typing import Annotated, NotRequired, TypedDict

from aiohttp import web

from trustnode.api import MAX_ITEMS
from trustnode.api.guard import SIGNED_IN, ensure_token, failure, same_secret
from trustnode.api.long_lists import as_json, in_parts
from trustnode.api.routing import JSON, Routes
from trustnode.blocking import BLOCKLIST_TOKEN_FILE, STALE_HEADER
from trustnode.blocking.formats import FORMATS, check_format, lines
from trustnode.blocking.lists import MAX_NOTE, Entry
from trustnode.blocking.ruling import Ruling
from trustnode.fields import Count, ListName, Subject, Time, about
from trustnode.node.service import Service

routes = Routes()

Brief = Annotated[bool, about("Give only the target's entries")]
Format = Annotated[str, about(enum=[*FORMATS, "json"], default="dat")]
Stale = Annotated[bool, about("Managers were out of reach, so what friends last said stands in")]
Tag = Annotated[str, about("Send it as If-None-Match, and an unchanged list is answered with 304")]
Without = Annotated[bool, about("Leave out the entries of subscribed lists")]

_UNKNOWN = (
    "the block list is not known: its managers have never been in reach, or this machine's clock "
    "is wrong; `trustnode status` says why"
)


class NewEntry(TypedDict):
    list: ListName
    target: Annotated[str, about("A subject, an IP address, a range or a line of a block list")]
    note: NotRequired[Annotated[str, about(maxLength=MAX_NOTE)]]
    expires: NotRequired[Time]


class Suspect(TypedDict):
    subject: Subject
    context: NotRequired[Annotated[str, about("By default, bittorrent and default")]]
    at: NotRequired[Time]


class _Hosts(TypedDict):
    addresses: Annotated[list[str], about("IP addresses", maxItems=MAX_ITEMS)]


class _Recorded(TypedDict):
    recorded: Count


@routes.add("GET /v1/lists", "The allow and deny lists")
async def list_entries(
    node: Service, target: Annotated[str, about("Give only its entries")] | None = None
) -> list[Entry]:
    return node.lists.current() if target is None else node.lists.named(target)


@routes.add("POST /v1/lists", "Put a target on one of them")
async def put_entry(node: Service, body: NewEntry, brief: Brief = False) -> list[Entry]:
    node.lists.add(body["list"], body["target"], body.get("note", ""), body.get("expires"))
    return node.lists.named(body["target"]) if brief else node.lists.current()


@routes.add("DELETE /v1/lists", "Take it off")
async def remove_entry(node: Service, target: str, brief: Brief = False) -> list[Entry]:
    node.lists.remove(target)
    return [] if brief else node.lists.current()


@routes.add("POST /v1/blocked", "Whether to refuse a subject")
async def blocked(node: Service, body: Suspect) -> Ruling:
    return await node.blocker.rule(body["subject"], body.get("context"), body.get("at"))


@routes.add("POST /v1/honest", "Spare hosts that dealt honestly with you the block of their range")
async def record_honest(node: Service, body: _Hosts) -> _Recorded:
    await node.first_hand.record_honest(body["addresses"])
    return {"recorded": len(body["addresses"])}


@routes.add(
    "GET /v1/blocklist",
    "The blocked addresses and ranges",
    tokens=["token", "blocklistToken"],
    gives={"text/plain": str, JSON: list[Ruling]},
    headers={STALE_HEADER: Stale, "ETag": Tag},
)
async def blocklist(
    node: Service,
    request: web.Request,
    format: Format = "dat",
    context: str | None = None,
    without_subscriptions: Without = False,
) -> web.Response:
    """The read-only token is read at each request, so that deleting its file revokes it."""
    path = ensure_token(node.directory / BLOCKLIST_TOKEN_FILE, 24)
    token = path.read_text(errors="replace").strip()
    if not request[SIGNED_IN]:
        if not same_secret(request.query.get("token", ""), token):
            return failure(401, "send the token in the URL that `trustnode blocklist --url` prints")
        if format == "json":
            return failure(403, "the read-only token does not open the reasons and notes")
    if format != "json":
        check_format(format)
    snapshot = await node.blocker.snapshot(context)
    if snapshot.unknown and format != "json":
        return failure(503, _UNKNOWN)
    whole = node.blocker.whole_list(snapshot, not without_subscriptions)
    tag = f"{snapshot.edition}-{whole.edition()}-{format}"
    tag += "-stale" * (snapshot.stale and format == "json")  # which each of its rulings says
    headers = {STALE_HEADER: json.dumps(snapshot.stale), "ETag": f'"{tag}"'}
    if any(held.value in (tag, "*") for held in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    if format == "json":
        return _streamed(as_json(whole), JSON, headers)
    headers["Content-Location"] = str(request.rel_url.update_query(format=format, token=token))
    texts = lines(whole.spans(), format, never_empty="token" in request.query)
    return _streamed(texts, "text/plain", headers)


def _streamed(texts: Iterator[str], kind: str, headers: dict[str, str]) -> web.Response:
    return web.Response(body=in_parts(texts), content_type=kind, charset="utf-8", headers=headers)
