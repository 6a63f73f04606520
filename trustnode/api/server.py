"""Serves the API for a running node."""

import logging
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.http import HttpProcessingError

from overlay.addresses import dialable, parse_address, show
from overlay.host import cannot_listen
from overlay.store.datadir import using_reserved_space, write_private
from overlay.tasks import Tasks
from protocols.errors import InvalidInput, shown
from trustnode.api import blocklist, clients, community, routes, tokenless
from trustnode.api.access import MAX_BODY, access_control, add_headers, ensure_token
from trustnode.api.overview import routes as overview_routes
from trustnode.api.overview.activity import Overview
from trustnode.api.routing import API_TOKEN, SUPPLIED
from trustnode.node.node import Node
from trustnode.remote import ADDRESS_FILE, DEFAULT_API, TOKEN_FILE, read_word

ALL_ROUTES = (
    *routes.routes,
    *community.routes,
    *blocklist.routes,
    *clients.routes,
    *overview_routes.routes,
    *tokenless.routes,
)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp quotes a request that it cannot parse, and the quotation may hold a token."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError)


_log = logging.getLogger("trustnode.http")
_log.addFilter(_is_our_fault)


def make_app(
    node: Node, token: str, hosts: Collection[str] = (), roster: clients.Roster | None = None
) -> web.Application:
    unguarded = {route.handle for route in ALL_ROUTES if route.tokens != API_TOKEN}
    middlewares = [access_control(token, hosts, unguarded)]
    app = web.Application(middlewares=middlewares, client_max_size=MAX_BODY)
    app[SUPPLIED] = {
        "self": node,
        "node": node,
        "overview": Overview(node),
        "roster": roster or clients.Roster(),
        "routes": ALL_ROUTES,
    }
    app.add_routes(web.route(route.method, route.path, route.handle) for route in ALL_ROUTES)
    app.on_response_prepare.append(add_headers)
    return app


@asynccontextmanager
async def serve(
    node: Node,
    address: str | None = None,
    hosts: Collection[str] = (),
    roster: clients.Roster | None = None,
) -> AsyncIterator[str]:
    """Yields `host:port`. With no address it takes the usual port, or any if that is in use."""
    directory = node.data_dir
    host, port = parse_address(address or DEFAULT_API, "the API address")
    names = [host.lower(), *map(_host_name, hosts)]
    [(host, _), *_] = await node.monitor.host.resolve((host, port))
    app = make_app(node, read_word(ensure_token(directory / TOKEN_FILE, 32)), names, roster)
    runner = web.AppRunner(app, logger=_log, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    tasks = Tasks()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            if address:
                raise cannot_listen(f"TCP {address} for the API", error) from None
            await web.TCPSite(runner, host, 0).start()
        bound = show(dialable(runner.addresses[0][:2]))
        with using_reserved_space(directory):
            write_private(directory / ADDRESS_FILE, f"{bound}\n".encode())
        tasks.repeat(app[SUPPLIED]["overview"].recount)
        yield bound
    finally:
        (directory / ADDRESS_FILE).unlink(missing_ok=True)
        await tasks.close()
        await runner.cleanup()


def _host_name(text: str) -> str:
    """Only the name is compared, so a scheme or a port may come with it."""
    with suppress(ValueError):
        if name := urlsplit(text if "//" in text else f"//{text}").hostname:
            return name
    raise InvalidInput(f"an API host must be a name, an IPv4 address or [IPv6], not {shown(text)}")
