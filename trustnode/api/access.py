"""Decides who may use the API, and turns an error into `{"error": "…"}` with a fitting status."""

import hmac
import logging
import secrets
from collections.abc import Collection
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from overlay.store.datadir import using_reserved_space, write_private
from protocols.errors import InvalidInput, StoreError, TrustnodeError

MAX_BODY = 1 << 20
SIGNED_IN = web.RequestKey("signed_in", bool)

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",  # a site that opens the page cannot steer it
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

log = logging.getLogger("trustnode")


def access_control(
    token: str, hosts: Collection[str], without_token: Collection[Handler]
) -> Middleware:
    """Any web page can send requests to loopback, so Host and Origin are checked as well."""

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_our_host(request, hosts):
            return failure(403, "the Host header names another host; allow it with --api-host")
        origin = request.headers.get("Origin")
        if origin not in (None, f"http://{request.host}", f"https://{request.host}"):
            return failure(403, "requests from another origin are refused")
        signed_in = same_secret(request.headers.get("Authorization", ""), f"Bearer {token}")
        request[SIGNED_IN] = signed_in
        if not (signed_in or request.match_info.handler in without_token):
            return failure(401, "send `Authorization: Bearer TOKEN`, from the file api-token")
        if (request.content_length or 0) > MAX_BODY:
            return failure(413, f"the body is over {MAX_BODY} bytes")
        try:
            return await handler(request)
        except InvalidInput as error:
            return failure(400, str(error))
        except TrustnodeError as error:
            return failure(507 if isinstance(error, StoreError) else 503, str(error))
        except web.HTTPClientError as error:
            return failure(error.status, error.reason.lower())
        except Exception:
            log.exception("%s %s failed", request.method, request.path)
            return failure(500, "the node failed to answer; see its log")

    return middleware


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if response.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"


def failure(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


def ensure_token(path: Path, size: int) -> Path:
    if not (path.exists() and path.read_bytes().strip()):
        with using_reserved_space(path.parent):
            write_private(path, f"{secrets.token_urlsafe(size)}\n".encode())
    return path


def same_secret(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


def _is_our_host(request: web.Request, hosts: Collection[str]) -> bool:
    with suppress(ValueError):
        name = urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
        local = request.get_extra_info("sockname", ("",))[0]
        return name in ("localhost", local, *hosts) or ip_address(name).is_loopback
    return False
