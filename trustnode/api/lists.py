"""The routes of the block list, and of the allow and deny lists."""

from aiohttp import web

routes = web.RouteTableDef()
