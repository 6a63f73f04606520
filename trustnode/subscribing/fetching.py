"""Downloading a list into a file, unless it is unchanged. No error quotes the URL."""

import asyncio
import os
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from importlib.metadata import version
from ipaddress import ip_address
from typing import IO
from urllib.parse import urlsplit

import aiohttp

from protocols.errors import InvalidInput, NetworkError
from trustnode.subscribing import limits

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
                trust_env=not _is_loopback(url),  # for a proxy
            ) as session,
            session.get(url, headers=conditions) as response,
        ):
            if response.status == HTTPStatus.NOT_MODIFIED and conditions:
                return None
            if response.status != HTTPStatus.OK:
                raise NetworkError(f"the server answered {_status(response.status)}")
            await _save(response, file, deadline)
    except TimeoutError:
        raise NetworkError("the server is silent or too slow: the download timed out") from None
    except InvalidInput:
        raise
    except (aiohttp.ClientError, ValueError) as error:
        raise NetworkError(_cause(error)) from None
    given = {ours: response.headers.get(theirs, "") for theirs, ours in _CONDITIONS.items()}
    return {name: text for name, text in given.items() if text and text.isprintable()}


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


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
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
