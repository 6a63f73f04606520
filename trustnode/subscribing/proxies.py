"""The proxy that the environment names for a URL. aiohttp would pass over many, and go direct."""

import os
import re
from contextlib import suppress
from urllib.request import getproxies, proxy_bypass

from yarl import URL

from protocols.errors import InvalidInput


def proxy_for(url: URL) -> URL | None:
    """Returns None only if no proxy is set, or if NO_PROXY names the host.

    Raises InvalidInput for a proxy that we cannot use. It never quotes the proxy's password.
    """
    named = {name.lower(): value for name, value in os.environ.items() if value}
    # `getproxies` adds the system's settings, but lets an empty variable hide one that is set.
    named |= {f"{kind}_proxy": value for kind, value in getproxies().items()}
    for kind in (url.scheme, "all", "https", "http", "socks"):
        if text := named.get(f"{kind}_proxy", "").strip():
            return None if proxy_bypass(f"{url.host}:{url.port}") else _usable(kind, text)
    return None


def _usable(kind: str, text: str) -> URL:
    variable = f"{kind.upper()}_PROXY"
    if kind == "socks" or re.match(r"socks\w*://", text, re.IGNORECASE):
        raise InvalidInput(
            f"{variable} names a SOCKS proxy, which trustnode cannot use; name an HTTP proxy "
            "in HTTP_PROXY and HTTPS_PROXY, or put the list's host in NO_PROXY"
        )
    with suppress(ValueError):
        proxy = URL(text if "://" in text else f"http://{text}")
        if proxy.scheme in ("http", "https") and proxy.host and proxy.port:
            return proxy
    raise InvalidInput(f"the proxy in {variable} must look like http://proxy.example.org:3128")
