"""What every route needs: the node, and a checked body."""

import json
from typing import Any

from aiohttp import web

from protocols.errors import InvalidInput, shown
from trustnode.node.service import Service

SERVICE = web.AppKey("service", Service)


async def read_body(request: web.Request, required: str, *optional: str) -> dict[str, Any]:
    try:
        body = json.loads(await request.read())
    except (json.JSONDecodeError, UnicodeError, web.RequestPayloadError, ConnectionError):
        raise InvalidInput("the body is not valid JSON") from None
    except RecursionError:
        raise InvalidInput("the body is not valid JSON: it is nested too deeply") from None
    except ValueError:  # Python's limit on the digits of a whole number
        raise InvalidInput("the body is not valid JSON: a number has thousands of digits") from None
    return checked(body, "the body", required, *optional)


def checked(body: object, what: str, required: str, *optional: str) -> dict[str, Any]:
    """A JSON object with the fields in `required` (apart by spaces) and no unknown ones."""
    if not isinstance(body, dict):
        raise InvalidInput(f"{what} must be a JSON object")
    known = [*required.split(), *optional]
    for name in body:
        if name not in known:
            raise InvalidInput(f"unknown field {shown(name)}; there are {', '.join(known)}")
    body = {name: value for name, value in body.items() if value is not None}
    for name in required.split():
        if name not in body:
            raise InvalidInput(f"the field {name!r} is missing")
    return body
