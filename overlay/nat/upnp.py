"""Finds the UPnP routers of the local network, and speaks to one. It is slow to import.

Anything on that network can answer a search, so:
- an answer counts only if it comes from our subnet, and names its own sender;
- we call that one address, with no proxy and no redirect;
- every answer is bounded in size and time, and one that we cannot read is a NetworkError.
"""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from ipaddress import IPv4Address, IPv4Interface
from typing import Any, NamedTuple

from aiohttp import ClientSession, TCPConnector
from async_upnp_client.client import UpnpRequester, UpnpService
from async_upnp_client.client_factory import UpnpFactory
from async_upnp_client.const import HttpRequest, HttpResponse
from async_upnp_client.exceptions import UpnpActionError
from async_upnp_client.ssdp import build_ssdp_search_packet, decode_ssdp_packet
from yarl import URL

from overlay.addresses import Address
from protocols.errors import NetworkError

log = logging.getLogger("trustnode")
logging.getLogger("async_upnp_client").addHandler(logging.NullHandler())

SEARCH_SECONDS = 2.5  # a router may wait a second before it answers
ANSWER_SECONDS = 5.0
_SEARCHES = 3  # since Wi-Fi often loses multicast
_MAX_DEVICES = 4
_MAX_BYTES = 1 << 18  # of one document; real ones have under 30 kB
_DEVICES = [f"urn:schemas-upnp-org:device:InternetGatewayDevice:{version}" for version in (1, 2)]
_SERVICES = (":WANIPConnection:", ":WANPPPConnection:")


class GatewayRefusal(NetworkError):
    """The router understood a request, and declined it."""

    def __init__(self, code: int | None) -> None:
        super().__init__(f"the router refuses to open a port (UPnP error {code})")


class Forward(NamedTuple):
    """A Forward is a router's entry for one outside port."""

    inside: Address
    label: str
    lease: int  # seconds, or 0 for ever


class Gateway:
    """A Gateway is one of a router's connections to the outside. All its ports are UDP."""

    def __init__(self, service: UpnpService) -> None:
        self._service = service

    async def outside_ip(self) -> str | None:
        with suppress(GatewayRefusal, ValueError):
            answer = await self._call("GetExternalIPAddress")
            return str(IPv4Address(str(answer.get("NewExternalIPAddress")).strip()))
        return None

    async def look_up(self, port: int) -> Forward | None:
        """Returns None if the port is free, or the router will not tell."""
        try:
            entry = await self._call("GetSpecificPortMappingEntry", **_key(port))
        except GatewayRefusal:
            return None
        async with _reading():
            return Forward(
                (entry["NewInternalClient"].strip(), int(entry["NewInternalPort"])),
                entry.get("NewPortMappingDescription", ""),
                int(entry.get("NewLeaseDuration", 0)),
            )

    async def add(self, port: int, forward: Forward) -> None:
        await self._call(
            "AddPortMapping",
            **_key(port),
            NewInternalClient=forward.inside[0],
            NewInternalPort=forward.inside[1],
            NewEnabled=True,
            NewPortMappingDescription=forward.label,
            NewLeaseDuration=forward.lease,
        )

    async def remove(self, port: int) -> None:
        await self._call("DeletePortMapping", **_key(port))

    async def _call(self, action: str, **arguments: Any) -> dict[str, Any]:
        async with _reading():
            if not self._service.has_action(action):
                raise GatewayRefusal(401)  # as the router would say
            return dict(await self._service.action(action).async_call(**arguments))


async def find_gateways(own: IPv4Interface, group: Address) -> AsyncGenerator[Gateway, None]:
    """Yields each gateway that answers a search from our address, as soon as it has."""
    loop, search = asyncio.get_running_loop(), _Search(own)
    try:
        udp, _ = await loop.create_datagram_endpoint(lambda: search, (str(own.ip), 0))
    except OSError as error:
        raise NetworkError(f"cannot search for a router: {error.strerror}") from None
    try:
        for _ in range(_SEARCHES):
            for device in _DEVICES:
                udp.sendto(build_ssdp_search_packet(group, 1, device), group)
            end = loop.time() + SEARCH_SECONDS / _SEARCHES
            while location := await search.next_before(end):
                for gateway in await _gateways_at(location, own.ip):
                    yield gateway
    finally:
        udp.close()


class _Search(asyncio.DatagramProtocol):
    """A _Search collects the addresses of the descriptions of the devices that answer."""

    def __init__(self, own: IPv4Interface) -> None:
        self._subnet = own.network
        self._heard: set[URL] = set()
        self._waiting = asyncio.Queue[URL]()

    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        with suppress(Exception):  # the parser has many kinds
            headers = decode_ssdp_packet(data, None, addr)[1]
            location = URL(headers["location"])
            is_local = IPv4Address(addr[0]) in self._subnet and _is_at(location, addr[0])
            is_new = location not in self._heard and len(self._heard) < _MAX_DEVICES
            if is_local and is_new and headers["st"] in _DEVICES:
                self._heard.add(location)
                self._waiting.put_nowait(location)

    async def next_before(self, end: float) -> URL | None:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(end):
                return await self._waiting.get()
        return None


class _Requester(UpnpRequester):
    """Unlike the library's own, it follows no redirect, and reads only so much."""

    def __init__(self, ip: str | None, own: IPv4Address) -> None:
        self._ip = ip
        self._source = str(own), 0  # a router opens ports only to the address that asks

    async def async_http_request(self, http_request: HttpRequest) -> HttpResponse:
        url, body = URL(http_request.url), b""
        if not _is_at(url, self._ip):
            raise ValueError("it points to another host")
        async with (
            ClientSession(
                connector=TCPConnector(local_addr=self._source),
                auto_decompress=False,
                skip_auto_headers=["Accept-Encoding"],
            ) as session,
            session.request(
                http_request.method,
                url,
                headers=http_request.headers,
                data=http_request.body,
                allow_redirects=False,
            ) as response,
        ):
            async for chunk in response.content.iter_any():
                if len(body := body + chunk) > _MAX_BYTES:
                    raise ValueError("its answer is too long")
        return HttpResponse(response.status, response.headers, body.decode(errors="replace"))


async def _gateways_at(location: URL, own: IPv4Address) -> list[Gateway]:
    factory = UpnpFactory(
        _Requester(location.host, own), non_strict=True, on_post_receive_service_spec=_forgiven
    )
    with suppress(NetworkError):
        async with _reading():
            services = (await factory.async_create_device(str(location))).all_services
            found = [one for one in services if any(n in one.service_type for n in _SERVICES)]
            return [Gateway(service) for service in found[:_MAX_DEVICES]]
    return []


def _forgiven(response: HttpResponse) -> HttpResponse:
    """Routers list services that they do not describe. Such a one is left with no actions."""
    return HttpResponse(200, response.headers, (response.body or "").rstrip(" \t\r\n\0"))


@asynccontextmanager
async def _reading() -> AsyncIterator[None]:
    """Bounds an exchange, and turns whatever a bad answer raises into a NetworkError."""
    try:
        async with asyncio.timeout(ANSWER_SECONDS):
            yield
    except GatewayRefusal:
        raise
    except UpnpActionError as error:
        raise GatewayRefusal(error.error_code) from None
    except Exception as error:
        log.debug("UPnP failed: %.200r", error)
        raise NetworkError("the router gives no usable answer to UPnP") from None


def _is_at(url: URL, ip: str | None) -> bool:
    return url.scheme == "http" and url.host == ip


def _key(port: int) -> dict[str, Any]:
    return {"NewRemoteHost": "", "NewExternalPort": port, "NewProtocol": "UDP"}
