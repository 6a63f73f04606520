"""JSON in and out. msgspec checks the types, but its parser refuses UTF-16 and lone surrogates."""

import asyncio
import json
from functools import cache
from typing import Any, Literal, get_args, get_origin, get_type_hints, is_typeddict

import msgspec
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
    try:
        return msgspec.convert(_as_meant(body, kind, "the body"), kind)
    except msgspec.ValidationError as error:
        cause, _, field = str(error).replace("`", "").partition(" - at $.")
        raise InvalidInput(f"{field or 'the body'}: {cause.lower()}") from None


def _as_meant(value: object, kind: Any, what: str) -> object:
    """Null is absent, and true is 1. An unknown field or choice is told the known ones."""
    if is_typeddict(kind):
        if not isinstance(value, dict):
            raise InvalidInput(f"{what} must be a JSON object")
        fields = _fields_of(kind)
        if unknown := [name for name in value if name not in fields]:
            raise InvalidInput(f"unknown field {shown(unknown[0])}; there are {', '.join(fields)}")
        return {n: _as_meant(v, fields[n], f"the {n}") for n, v in value.items() if v is not None}
    if isinstance(value, list) and get_origin(kind) is list and len(value) <= MAX_ITEMS:
        return [_as_meant(item, get_args(kind)[0], f"each of {what}") for item in value]
    if get_origin(kind) is Literal and value not in get_args(kind):
        raise InvalidInput(f"{what} must be {' or '.join(get_args(kind))}, not {shown(value)}")
    if isinstance(value, str) and kind is not str and get_origin(kind) is not Literal:
        return ""  # wrong all the same, and msgspec fails to say so of a lone surrogate
    return float(value) if kind is float and isinstance(value, bool) else value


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
