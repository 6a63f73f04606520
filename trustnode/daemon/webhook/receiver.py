"""Posts to the webhook's URL. All of it is a secret, even the host, so no error quotes any."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus

import aiohttp
from yarl import URL

from protocols.errors import InvalidInput, NetworkError
from trustnode.blocklists.subscriptions.download import cause_of, refusal_in, session_for

TIMEOUT = 20.0  # seconds

_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)  # and all from 500
# Without a template, ntfy would show the JSON itself.
_NTFY_TEMPLATE = {"tpl": "1", "t": "{{.title}}", "m": "{{.message}}"}


def parse_webhook(text: str | None) -> URL | None:
    """Returns the URL to post to, or None if the setting is absent or empty."""
    if not (text := (text or "").strip()):
        return None
    with suppress(ValueError):
        url = URL(text)
        is_one_word = text.isprintable() and " " not in text
        if is_one_word and url.scheme in ("http", "https") and url.host and url.port:
            url.with_host(url.host)  # which refuses what is no host name
            return url.with_query(_NTFY_TEMPLATE | dict(url.query)) if "ntfy" in url.host else url
    raise InvalidInput(
        "the webhook must be one URL with no spaces, such as https://example.org/hook; "
        "in a password, write / as %2F, ? as %3F and # as %23"
    )


async def post(url: URL, message: Mapping[str, object]) -> None:
    """Raises NetworkError if another try may succeed, and InvalidInput if it cannot."""
    try:
        async with (
            asyncio.timeout(TIMEOUT),
            session_for(url) as session,
            session.post(url, json=message, allow_redirects=False) as response,
        ):
            pass  # its body is never read, so it can be neither endless nor quoted
    except TimeoutError:
        raise NetworkError("the server does not answer") from None
    except InvalidInput as error:  # about the proxy, which may come back
        raise NetworkError(str(error)) from None
    except (aiohttp.ClientError, ValueError) as error:
        raise NetworkError(cause_of(error, "[hidden]") or "the connection broke") from None
    if response.status >= 500 or response.status in _PASSING:
        raise refusal_in(response)
    if response.status >= 400:
        raise InvalidInput(f"{refusal_in(response)}; check the URL")
    if response.status >= 300:
        raise InvalidInput("the server redirects, and we do not follow; set the URL it leads to")
