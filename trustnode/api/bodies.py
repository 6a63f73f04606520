"""JSON in and out."""

import asyncio
import json
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

from aiohttp import web

from protocols.batching import batches
from protocols.errors import InvalidInput, shown
from trustnode.api import MAX_ITEMS

_fields_of = cache(get_type_hints)


async def read_body(request: web.Request, kind: type) -> object:
    try:
        body = json.loads(await request.read())
    except (json.JSONDecodeError, UnicodeError, web.RequestPayloadError, ConnectionError):
        raise InvalidInput("the body is not valid JSON") from None
    except RecursionError:
        raise InvalidInput("the body is not valid JSON: it is nested too deeply") from None
    except ValueError:  # Python's limit on the digits of a whole number
        raise InvalidInput("the body is not valid JSON: a number has thousands of digits") from None
    return _shaped(body, kind, "the body")


def _shaped(value: object, kind: Any, what: str) -> object:
    """Checks the shape that `kind` gives it, and drops nulls. The node checks numbers and texts."""
    if not isinstance(value, dict) and (is_typeddict(kind) or get_origin(kind) is dict):
        raise InvalidInput(f"{what} must be a JSON object")
    if not isinstance(value, bool) and kind is bool:
        raise InvalidInput(f"{what} must be true or false")
    if get_origin(kind) is list:
        if not isinstance(value, list) or len(value) > MAX_ITEMS:
            raise InvalidInput(f"{what} must be a list of at most {MAX_ITEMS}")
        return [_shaped(item, get_args(kind)[0], f"each of the {what}") for item in value]
    if not (isinstance(value, dict) and is_typeddict(kind)):
        return value
    fields = _fields_of(kind)
    if unknown := [name for name in value if name not in fields]:
        raise InvalidInput(f"unknown field {shown(unknown[0])}; there are {', '.join(fields)}")
    given = {name: item for name, item in value.items() if item is not None}
    for name in fields:
        if name in kind.__required_keys__ and name not in given:
            raise InvalidInput(f"the field {name!r} is missing")
    return {name: _shaped(item, fields[name], name) for name, item in given.items()}


async def answer(data: object, headers: dict[str, str] | None = None) -> web.Response:
    """A list is written a part at a time: a long one must not hold the loop."""
    if not isinstance(data, list):
        return web.json_response(text=_json(data), headers=headers)
    parts = []
    for batch in batches(data, 500):
        parts.append(_json(batch)[1:-1])
        await asyncio.sleep(0)
    return web.json_response(text=f"[{', '.join(parts)}]", headers=headers)


def _json(data: object) -> str:
    try:
        return json.dumps(data, default=_as_dict, allow_nan=False)
    except ValueError:  # a model's terms may be infinite, which JSON cannot say: they become null
        text = json.dumps(data, default=_as_dict)
        return json.dumps(json.loads(text, parse_constant=lambda name: None))


def _as_dict(record: Any) -> dict[str, object]:
    return {name: getattr(record, name) for name in record.__dataclass_fields__}
