"""Serves a block list for the moment in which Transmission fetches it."""

import asyncio
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from yarl import URL

from overlay.addresses import parse_address, show
from overlay.host import cannot_listen
from trustnode.bittorrent.watch.client import ClientUnreachable
from trustnode.bittorrent.watch.options import WatchOptions

PREFIX = "/trustnode-watch-"


@asynccontextmanager
async def serve_list(
    content: bytes, options: WatchOptions, fetched: asyncio.Event
) -> AsyncIterator[URL]:
    """Yields the URL, which nobody can guess. `fetched` is set when a request for it arrives."""

    async def answer(request: web.Request) -> web.Response:
        fetched.set()
        return web.Response(body=content, content_type="text/plain")

    if options.list_address:
        host, port = parse_address(options.list_address, "the list's address")
        bind = "::" if ":" in host else "0.0.0.0"
    else:
        bind = host = await asyncio.to_thread(_own_address_towards, URL(options.url))
        port = 0
    path = PREFIX + secrets.token_hex(16)
    app = web.Application()
    app.router.add_get(path, answer)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, bind, port).start()
        except OSError as error:
            raise cannot_listen(f"TCP {show((bind, port))} for the block list", error) from None
        yield URL.build(scheme="http", host=host, port=runner.addresses[0][1], path=path)
    finally:
        content = b""  # the app is in a cycle, which would keep each long list until a collection
        await runner.cleanup()


def _own_address_towards(url: URL) -> str:
    """Returns our address on the way to a host, by IPv4 if it has that. No packet is sent."""
    try:
        family, *_, address = min(socket.getaddrinfo(url.raw_host, url.port))
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(address)
            return str(probe.getsockname()[0])
    except OSError as error:
        raise ClientUnreachable(f"there is no way to {url.host}: {error.strerror}") from None
