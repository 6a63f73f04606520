"""The page's files and the API's description. They hold nothing of this node's."""

from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

from trustnode.api.guard import without_token
from trustnode.api.openapi import description

routes = web.RouteTableDef()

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


@routes.get("/")
@routes.get("/page/{file}")
@without_token
async def page(request: web.Request) -> web.Response:
    name = request.match_info.get("file", "index.html")
    if name not in _FILES:
        raise web.HTTPNotFound
    content, kind = _FILES[name]
    return web.Response(body=content, content_type=kind, charset="utf-8")


@routes.get("/openapi.json")
@without_token
async def openapi(request: web.Request) -> web.Response:
    return web.json_response(description())
