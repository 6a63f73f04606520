"""Serves the block list. It can have millions of lines, so it is sent a part at a time."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from dataclasses import replace
from typing import Annotated

from aiohttp import web

from overlay.pacing import paced
from trustnode.api.access import SIGNED_IN, ensure_token, failure, same_secret
from trustnode.api.routing import JSON, Routes, to_json
from trustnode.blocklists import BLOCKLIST_TOKEN_FILE, STALE_HEADER
from trustnode.blocklists.block_list import BlockList
from trustnode.blocklists.changes import write_changes
from trustnode.blocklists.formats import FORMATS, check_format, lines
from trustnode.blocklists.range_map import cidrs
from trustnode.fields import about
from trustnode.node.node import Node
from trustnode.ruling import Ruling

routes = Routes()

Stale = Annotated[bool, about("Managers were out of reach, so what friends last said stands in")]
Tag = Annotated[str, about("Send it as If-None-Match, and an unchanged list is answered with 304")]
Edition = Annotated[str, about("The edition of this layer that the last answer gave")]

_LINES = "application/x-ndjson"
_PART = 256 << 10  # bytes
_UNKNOWN = (
    "the block list is not known: its managers have never been in reach, or this machine's clock "
    "is wrong; `trustnode status` says why"
)


@routes.add(
    "GET /v1/blocklist",
    tokens=["token", "blocklistToken"],
    gives={"text/plain": str, JSON: list[Ruling]},
    headers={STALE_HEADER: Stale, "ETag": Tag},
)
async def blocklist(
    node: Node,
    request: web.Request,
    format: Annotated[str, about(enum=[*FORMATS, "json"])] = "dat",
    context: str | None = None,
    without_subscriptions: bool = False,
    only_if_known: bool = False,
) -> web.Response:
    """Returns the blocked addresses and ranges.

    While the list is not known, the text formats fail, and with `only_if_known` JSON does too.
    """
    # The read-only token is read at each request, so that deleting its file revokes it.
    path = ensure_token(node.data_dir / BLOCKLIST_TOKEN_FILE, 24)
    token = path.read_text(errors="replace").strip()
    is_json = format == "json"
    if not request[SIGNED_IN]:
        if not same_secret(request.query.get("token", ""), token):
            return failure(401, "send the token in the URL that `trustnode blocklist --url` prints")
        if is_json:
            return failure(403, "the read-only token does not open the reasons and notes")
    if not is_json:
        check_format(format)
    blocks = await node.block_list(context=context)
    held = [tag.value for tag in request.if_none_match or ()]  # "*" only checks the query
    if blocks.unknown and (only_if_known or not is_json) and "*" not in held:
        return failure(503, _UNKNOWN)
    if without_subscriptions:
        blocks = blocks.without_subscriptions()
    tag = f"{blocks.edition}-{format}" + "-stale" * (blocks.stale and is_json)  # rulings say so
    headers = {STALE_HEADER: json.dumps(blocks.stale), "ETag": f'"{tag}"'}
    if tag in held or "*" in held:
        return web.Response(status=304, headers=headers)
    if is_json:
        texts, kind = _as_json(blocks), JSON
    else:
        headers["Content-Location"] = str(request.rel_url.update_query(format=format, token=token))
        texts, kind = lines(blocks.spans(), format, "token" in request.query), "text/plain"
    return web.Response(body=_in_parts(texts), content_type=kind, charset="utf-8", headers=headers)


@routes.add("GET /v1/blocklist/changes", gives={_LINES: str})
async def blocklist_changes(
    node: Node, listed: Edition = "", rated: Edition = "", context: str | None = None
) -> web.Response:
    """Returns what has changed in the block list. It serves trustnode itself, and may change."""
    blocks = await node.block_list(context=context)
    texts = write_changes(blocks, {"listed": listed, "rated": rated})
    return web.Response(body=_in_parts(texts), content_type=_LINES)


def _as_json(blocks: BlockList) -> Iterator[str]:
    """A subscription's rulings differ only in their subjects, so the rest is encoded once."""
    tails: dict[str | None, str] = {}
    yield "["
    comma = ""
    for span, ruling in blocks.spans():
        source = ruling.subscription
        if source is None or source not in tails:
            tails[source] = to_json(replace(ruling, subject="")).removeprefix('{"subject": "')
        for cidr in cidrs(span):
            yield f'{comma}{{"subject": "ip:{cidr}{tails[source]}'
            comma = ", "
    yield "]"


async def _in_parts(texts: Iterator[str]) -> AsyncIterator[bytes]:
    """Makes the parts on a thread, and no faster than the client reads them."""

    def next_part() -> bytes:
        part = bytearray()
        for text in paced(texts):
            part += text.encode()
            if len(part) >= _PART:
                break
        return bytes(part)

    while part := await asyncio.to_thread(next_part):
        yield part
