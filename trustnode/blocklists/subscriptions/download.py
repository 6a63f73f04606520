"""Calls a server that the user has named: it downloads a list, and the webhook posts through it.

No error quotes a URL or a proxy's address, since they may hold passwords.
"""

import asyncio
import os
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from http.client import responses
from importlib.metadata import version
from io import BytesIO
from ipaddress import ip_address
from string import punctuation
from urllib.parse import quote
from urllib.request import getproxies, proxy_bypass

import aiohttp
from aiohttp.helpers import netrc_from_env
from yarl import URL

from protocols.errors import InvalidInput, NetworkError
from trustnode.blocklists.subscriptions import limits
from trustnode.blocklists.subscriptions.schedule import ServerBusy

_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


async def download(url: str, conditions: Mapping[str, str]) -> tuple[bytes, dict[str, str]] | None:
    """Returns the list and the conditions for the next time, or None if it is unchanged."""
    try:
        async with (
            asyncio.timeout(limits.SILENCE) as deadline,
            session_for(URL(url)) as session,
            session.get(url, headers=conditions) as response,
        ):
            if response.status == HTTPStatus.NOT_MODIFIED and conditions:
                return None
            if response.status not in (HTTPStatus.OK, HTTPStatus.NO_CONTENT):
                raise refusal_in(response)
            content = await _read(response, deadline)
    except TimeoutError:
        raise NetworkError("the server is silent or too slow: the download timed out") from None
    except InvalidInput:
        raise
    except (aiohttp.ClientError, ValueError) as error:
        raise NetworkError(cause_of(error) or "the download was cut short") from None
    given = {ours: response.headers.get(theirs, "") for theirs, ours in _CONDITIONS.items()}
    return content, {name: text for name, text in given.items() if text and text.isprintable()}


def session_for(url: URL) -> aiohttp.ClientSession:
    """Returns a session that uses the user's proxy and logins. The caller sets a deadline."""
    return aiohttp.ClientSession(
        headers={"User-Agent": f"trustnode/{version('trustnode')}", "Accept-Encoding": "gzip"},
        timeout=aiohttp.ClientTimeout(),
        auto_decompress=False,  # unpacking is by content, and within our limits
        requote_redirect_url=False,  # a signed URL is valid only as it was written
        middlewares=[partial(_send, _is_loopback(url))],
    )


def proxy_for(url: URL) -> URL | None:
    """Returns the proxy that the environment names, unless NO_PROXY names the URL's host.

    aiohttp's `trust_env` would pass over ALL_PROXY and any proxy that it cannot use, and go direct.
    """
    named = {name.lower(): value for name, value in os.environ.items() if value}
    # `getproxies` adds the system's settings, but lets an empty variable hide one that is set.
    named |= {f"{kind}_proxy": value for kind, value in getproxies().items()}
    kinds = (url.scheme, "all", "https", "http", "socks")
    kind = next((one for one in kinds if named.get(f"{one}_proxy", "").strip()), None)
    if kind is None or proxy_bypass(f"{url.host}:{url.port}"):
        return None
    variable, text = f"{kind.upper()}_PROXY", named[f"{kind}_proxy"].strip()
    if kind == "socks" or ("://" in text and text.lower().startswith("socks")):
        raise InvalidInput(
            f"{variable} names a SOCKS proxy, which trustnode cannot use; name an HTTP proxy "
            "in HTTP_PROXY and HTTPS_PROXY, or put the server's host in NO_PROXY"
        )
    with suppress(ValueError):
        proxy = URL(text if "://" in text else f"http://{text}")
        if proxy.scheme in ("http", "https") and proxy.host and proxy.port:
            login = None if proxy.user else _netrc_login(proxy)
            return proxy.with_user(login[0]).with_password(login[1]) if login else proxy
    raise InvalidInput(f"the proxy in {variable} must look like http://proxy.example.org:3128")


async def _send(
    began_here: bool, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """Gives the first request, and each one after a redirect, its own proxy and login."""
    sendable = quote(str(request.url), safe=punctuation, errors="surrogateescape")
    url = request.url = URL(sendable, encoded=True)  # only spaces and foreign letters change
    stays_here = began_here and _is_loopback(url)  # which a proxy would take for its own machine
    if not stays_here and (proxy := await asyncio.to_thread(proxy_for, url)):
        request.update_proxy(proxy, None, None)
    if login := await asyncio.to_thread(_netrc_login, url):
        request.headers.setdefault("Authorization", aiohttp.encode_basic_auth(*login))
    try:
        return await send(request)
    except aiohttp.ClientConnectorError as error:
        if request.proxy and (error.host, error.port) != (url.raw_host, url.port):
            raise InvalidInput(f"the proxy cannot be used: {cause_of(error)}") from None
        raise


def _netrc_login(url: URL) -> tuple[str, str] | None:
    """Returns what .netrc has for this very host. aiohttp would send its `default` to anybody."""
    netrc = netrc_from_env()
    if not netrc or url.host == "default" or url.host not in netrc.hosts:
        return None
    user, account, password = netrc.hosts[url.host]
    return user or account or "", password or ""


def refusal_in(response: aiohttp.ClientResponse) -> NetworkError:
    by_proxy = response.status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED
    cause = f"the {'proxy' if by_proxy else 'server'} answered {_status(response.status)}"
    retry_after = response.headers.get("Retry-After")
    return ServerBusy(cause, retry_after) if retry_after else NetworkError(cause)


async def _read(response: aiohttp.ClientResponse, deadline: asyncio.Timeout) -> bytes:
    limits.check_size(response.content_length or 0)
    clock = asyncio.get_running_loop().time
    began = clock()
    content = BytesIO()
    async for chunk in response.content.iter_any():
        content.write(chunk)
        limits.check_size(content.tell())
        earned = min(began + content.tell() / limits.SLOWEST, clock()) + limits.SILENCE
        deadline.reschedule(min(earned, began + limits.LONGEST))
    return content.getvalue()


def _is_loopback(url: URL) -> bool:
    host = url.host or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def _status(code: int) -> str:
    """Names a status in the standard's words, since the server's own may quote the URL."""
    return f"{code} {responses.get(code, '')}".rstrip()


def cause_of(error: Exception, host: str | None = None) -> str | None:
    """Returns None if the connection just broke. `host` stands in for a name that is secret."""
    match error:
        case aiohttp.ClientConnectorCertificateError():
            why = getattr(error.certificate_error, "verify_message", "it cannot be checked")
            why = why.replace(error.host, host or error.host)
            return f"the server's certificate is not trusted: {why}"
        case aiohttp.ClientConnectorError(os_error=ssl.SSLError()):
            return "the TLS handshake failed; is it an http:// address?"
        case aiohttp.ClientConnectorError(os_error=socket.gaierror()):
            return f"the name {host or error.host} does not resolve"
        case aiohttp.ClientConnectorError():
            why = os.strerror(error.errno) if error.errno else "no address of it answers"
            return f"cannot connect to {host or error.host}: {why}"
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
    return None
