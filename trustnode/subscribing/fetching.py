"""Downloading a list into a file, unless it is unchanged. No error quotes the URL."""

import asyncio
import os
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from importlib.metadata import version
from ipaddress import ip_address
from netrc import NetrcParseError, netrc
from string import punctuation
from typing import IO
from urllib.parse import quote

import aiohttp
from yarl import URL

from protocols.errors import InvalidInput, NetworkError
from trustnode.subscribing import limits
from trustnode.subscribing.proxies import proxy_for
from trustnode.subscribing.schedule import ServerBusy

_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


async def download(
    url: str, conditions: Mapping[str, str], file: IO[bytes]
) -> dict[str, str] | None:
    """Returns the conditions for the next time, or None if by these the list is unchanged."""
    headers = {"User-Agent": f"trustnode/{version('trustnode')}", "Accept-Encoding": "gzip"}
    try:
        async with (
            asyncio.timeout(limits.SILENCE) as deadline,
            aiohttp.ClientSession(
                headers=headers,
                timeout=aiohttp.ClientTimeout(),
                auto_decompress=False,  # unpacking is by content, and within our limits
                requote_redirect_url=False,  # a signed URL is valid only as it was written
                middlewares=[partial(_send, _is_loopback(URL(url)))],
            ) as session,
            session.get(url, headers=conditions) as response,
        ):
            if response.status == HTTPStatus.NOT_MODIFIED and conditions:
                return None
            if response.status not in (HTTPStatus.OK, HTTPStatus.NO_CONTENT):
                raise _refusal(response)
            await _save(response, file, deadline)
    except TimeoutError:
        raise NetworkError("the server is silent or too slow: the download timed out") from None
    except InvalidInput:
        raise
    except (aiohttp.ClientError, ValueError) as error:
        raise NetworkError(_cause(error)) from None
    given = {ours: response.headers.get(theirs, "") for theirs, ours in _CONDITIONS.items()}
    return {name: text for name, text in given.items() if text and text.isprintable()}


async def _send(
    began_here: bool, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """Gives the first request, and each one after a redirect, its own proxy and login."""
    sendable = quote(str(request.url), safe=punctuation, errors="surrogateescape")
    url = request.url = URL(sendable, encoded=True)  # only spaces and foreign letters change
    stays_here = began_here and _is_loopback(url)  # which a proxy would take for its own machine
    if not stays_here and (proxy := await asyncio.to_thread(proxy_for, url)):
        if not proxy.user and (login := await asyncio.to_thread(_netrc_login, proxy)):
            proxy = proxy.with_user(login[0]).with_password(login[1])
        request.update_proxy(proxy, None, None)
    if login := await asyncio.to_thread(_netrc_login, url):
        request.headers.setdefault("Authorization", aiohttp.encode_basic_auth(*login))
    try:
        return await send(request)
    except aiohttp.ClientConnectorError as error:
        if request.proxy and (error.host, error.port) != (url.raw_host, url.port):
            raise InvalidInput(f"the proxy cannot be used: {_cause(error)}") from None
        raise


def _netrc_login(url: URL) -> tuple[str, str] | None:
    """The user and password that .netrc has for this very host. Its `default` is for nobody."""
    with suppress(OSError, NetrcParseError, UnicodeError, KeyError):
        machines = netrc(os.environ.get("NETRC") or os.path.expanduser("~/.netrc")).hosts
        machines.pop("default", None)
        user, account, password = machines[url.host or ""]
        return user or account or "", password or ""
    return None


def _refusal(response: aiohttp.ClientResponse) -> NetworkError:
    by_proxy = response.status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED
    cause = f"the {'proxy' if by_proxy else 'server'} answered {_status(response.status)}"
    retry_after = response.headers.get("Retry-After")
    return ServerBusy(cause, retry_after) if retry_after else NetworkError(cause)


async def _save(
    response: aiohttp.ClientResponse, file: IO[bytes], deadline: asyncio.Timeout
) -> None:
    limits.check_size(response.content_length or 0)
    clock = asyncio.get_running_loop().time
    began = clock()
    size = 0
    async for chunk in response.content.iter_any():
        size += len(chunk)
        limits.check_size(size)
        earned = min(began + size / limits.SLOWEST, clock()) + limits.SILENCE
        deadline.reschedule(min(earned, began + limits.LONGEST))
        await asyncio.to_thread(file.write, chunk)


def _is_loopback(url: URL) -> bool:
    host = url.host or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def _status(code: int) -> str:
    """In our words, since the server's may quote the URL."""
    with suppress(ValueError):
        return f"{code} {HTTPStatus(code).phrase}"
    return str(code)


def _cause(error: Exception) -> str:
    match error:
        case aiohttp.ClientConnectorCertificateError():
            why = getattr(error.certificate_error, "verify_message", "it cannot be checked")
            return f"the server's certificate is not trusted: {why}"
        case aiohttp.ClientConnectorError(os_error=ssl.SSLError()):
            return "the TLS handshake failed; is it an http:// address?"
        case aiohttp.ClientConnectorError(os_error=socket.gaierror()):
            return f"the name {error.host} does not resolve"
        case aiohttp.ClientConnectorError():
            why = os.strerror(error.errno) if error.errno else "no address of it answers"
            return f"cannot connect to {error.host}: {why}"
        case aiohttp.TooManyRedirects():
            return "the server redirects too many times"
        case aiohttp.RedirectClientError():
            return "the server redirects to something that is no http or https URL"
        case ValueError():
            return "the URL is malformed"
        case aiohttp.ClientHttpProxyError():
            return f"the proxy answered {_status(error.status)}"
        case aiohttp.ClientResponseError():
            return "the server's answer is not HTTP"
    return "the download was cut short"
