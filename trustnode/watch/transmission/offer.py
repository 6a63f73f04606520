"""Serving a block list for the moment in which Transmission fetches it."""

import asyncio
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from yarl import URL

from overlay.addresses import parse_address, show
from overlay.host import cannot_listen
from trustnode.watch.client import Unreachable

_PREFIX = "/trustnode-watch-"


def is_offer(url: str) -> bool:
    return _PREFIX in url


@asynccontextmanager
async def offer(content: bytes, client_url: str, address: str | None) -> AsyncIterator[str]:
    """Yields a URL that nobody can guess. `address` is where the client reaches us."""

    async def give(request: web.Request) -> web.Response:
        return web.Response(body=content, content_type="text/plain")

    if address:
        host, port = parse_address(address, "the list's address")
        bind = "::" if ":" in host else "0.0.0.0"
    else:
        bind = host = await asyncio.to_thread(_facing, URL(client_url))
        port = 0
    path = _PREFIX + secrets.token_hex(16)
    app = web.Application()
    app.router.add_get(path, give)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, bind, port).start()
        except OSError as error:
            raise cannot_listen(f"TCP {show((bind, port))} for the block list", error) from None
        yield f"http://{show((host, runner.addresses[0][1]))}{path}"
    finally:
        await runner.cleanup()


def _facing(url: URL) -> str:
    """Our address on the way to a host, by IPv4 if it has that. No packet is sent."""
    try:
        family, *_, address = min(socket.getaddrinfo(url.raw_host, url.port))
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(address)
            return str(probe.getsockname()[0])
    except OSError as error:
        raise Unreachable(f"there is no way to {url.host}: {error.strerror}") from None
