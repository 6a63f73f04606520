"""Serving a block list for the moment in which Transmission fetches it."""

import asyncio
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiohttp import web
from yarl import URL

from overlay.addresses import parse_address, show
from overlay.host import cannot_listen
from overlay.tasks import both
from trustnode.watch.client import Unreachable
from trustnode.watch.transmission.rpc import Failed, Rpc

FETCH_WITHIN = 10.0  # seconds. Transmission itself would wait two minutes for a firewall
_PREFIX = "/trustnode-watch-"


def is_offer(url: str) -> bool:
    return _PREFIX in url


class Offer(NamedTuple):
    url: str
    place: str  # its host, with the port if that is always the same
    fetched: asyncio.Event

    async def deliver(self, rpc: Rpc) -> None:
        """Has Transmission update its list from `url`. Raises Unreachable if it cannot."""

        async def wait_for_fetch() -> None:
            async with asyncio.timeout(FETCH_WITHIN):
                await self.fetched.wait()

        async def update() -> None:
            await rpc.do("blocklist-update", {})
            if not self.fetched.is_set():
                raise Failed("got another answer in their place")

        try:
            await both(wait_for_fetch(), update())
        except (Failed, TimeoutError) as error:
            if self.fetched.is_set():
                raise
            cause = str(error).removeprefix(f"{rpc.name} ") or "sent no request that arrived"
            raise Unreachable(
                f"Transmission cannot fetch the bans from us at {self.place} (it {cause}). If it "
                "uses a proxy, add that address to its no_proxy. If a firewall, VPN or container "
                "is in the way, name an address that it can reach with --list-address"
            ) from None


@asynccontextmanager
async def offer(content: bytes, client_url: str, address: str | None) -> AsyncIterator[Offer]:
    """Serves it at a URL that nobody can guess. `address` is where the client reaches us."""
    fetched = asyncio.Event()

    async def give(request: web.Request) -> web.Response:
        fetched.set()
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
        place = show((host, runner.addresses[0][1]))
        yield Offer(f"http://{place}{path}", place if port else host, fetched)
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
