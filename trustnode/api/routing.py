"""A route is a typed function. Its signature says how a request is read, and describes it.

The server supplies the parameters in _NOT_FIELDS. The others are the fields of a POST's JSON body,
or else of the path and the query. One parameter may have an `Arguments` class as its type, and then
stands for all the fields of that class. msgspec checks the fields' types, and the node their
values. The function returns a Response, or data to be sent as JSON.
"""

import json
from collections.abc import Callable, Sequence
from inspect import Parameter, isawaitable, signature
from typing import Annotated, Any, TypeVar

import msgspec
from aiohttp import web
from msgspec.structs import asdict

from overlay.pacing import in_turns
from protocols.batching import batches
from protocols.errors import InvalidInput
from trustnode.fields import Cause, Context, Share, Subject, Time, about
from trustnode.remote import MAX_ITEMS

F = TypeVar("F", bound=Callable[..., object])

API_TOKEN = ("token",)
JSON = "application/json"
FEW = msgspec.Meta(max_length=MAX_ITEMS)
SUPPLIED = web.AppKey("supplied", dict[str, Any])  # by the name of the parameter

_NOT_FIELDS = ("self", "node", "overview", "roster", "routes", "request")
_FIELDS: dict[str, Any] = {  # what a parameter of this name holds, in every route
    "subject": Subject,
    "subjects": Annotated[list[Subject], FEW],
    "addresses": Annotated[list[str], FEW],
    "score": Share | bool,
    "context": Context,
    "at": Time,
    "expires": Time,
    "cause": Cause,
    "source": Annotated[str, about("A URL, a path on the node's machine, or a list's name")],
    "rater": Annotated[str, about("A peer ID, its first digits, or your name for it", minLength=1)],
}


class Arguments(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """A subclass is a JSON object in a request, which may have no unknown field."""


class Route:
    def __init__(
        self,
        where: str,
        function: Callable[..., object],
        *,
        name: str | None = None,
        body: str | None = None,
        in_query: Sequence[str] = (),
        tokens: Sequence[str] = API_TOKEN,
        gives: dict[str, object] | None = None,
        headers: dict[str, object] | None = None,
    ) -> None:
        """`where` is a method and a path. `in_query` has the fields that a POST takes in its URL.

        In the API's description, `name` replaces the function's name, and `body` names the body.
        Any one of the `tokens` opens the route, which itself checks all but the API's. `gives` has
        the type of a Response for each media type, and `headers` the types of its headers.
        """
        self.method, self.path = where.split()
        self.function = function
        self.name = name or function.__name__
        self.body_name = body
        self.tokens = tokens
        self.headers = headers
        self.gives = gives or {JSON: signature(function).return_annotation}
        self._parameters = signature(function).parameters
        given = [one for name, one in self._parameters.items() if name not in _NOT_FIELDS]
        self._groups = {one.name: one.annotation for one in given if _is_group(one.annotation)}
        fields = [_field(one) for one in given if one.name not in self._groups]
        bases = tuple(self._groups.values())
        if self.method == "POST":
            self.body = _struct([field for field in fields if field[0] not in in_query], bases)
            self.query = _struct([field for field in fields if field[0] in in_query])
        else:
            self.body, self.query = _struct([]), _struct(fields, bases)

    async def handle(self, request: web.Request) -> web.Response:
        values = await self._read(request)
        for name, group in self._groups.items():
            values[name] = group(**{field: values[field] for field in group.__struct_fields__})
        values |= request.app[SUPPLIED] | {"request": request}
        result = self.function(**{name: values[name] for name in self._parameters})
        result = await result if isawaitable(result) else result
        if isinstance(result, web.Response):
            return result
        if not isinstance(result, list):
            return web.json_response(text=to_json(result))
        parts = [to_json(batch)[1:-1] async for batch in in_turns(batches(result, 500), 1)]
        return web.json_response(text=f"[{', '.join(parts)}]")

    async def _read(self, request: web.Request) -> dict[str, Any]:
        texts = {**request.query, **request.match_info}
        if texts.get("only") == "":  # a form sends that for "all"
            del texts["only"]
        known = {name: texts[name] for name in self.query.__struct_fields__ if name in texts}
        body = await _body(request) if self.method == "POST" else {}
        return _checked(known, self.query, "query") | _checked(body, self.body, "JSON object")


class Routes(list[Route]):
    def add(self, where: str, **more: Any) -> Callable[[F], F]:
        """Returns a decorator that adds a route. `more` are the keywords of Route."""

        def register(function: F) -> F:
            self.append(Route(where, function, **more))
            return function

        return register


def to_json(data: object) -> str:
    """It writes with `json`, since msgspec refuses the lone surrogates that a path may have."""
    try:
        return json.dumps(data, default=_as_dict, allow_nan=False)
    except ValueError:  # a model's terms may be infinite, which JSON cannot say: they become null
        text = json.dumps(data, default=_as_dict)
        return json.dumps(json.loads(text, parse_constant=lambda name: None))


def _as_dict(record: Any) -> dict[str, object]:
    """Takes a dataclass or a Struct, in a fifth of the time of `dataclasses.asdict`."""
    names = getattr(record, "__dataclass_fields__", None) or record.__struct_fields__
    return {name: getattr(record, name) for name in names}


async def _body(request: web.Request) -> object:
    """A field that is null is left out, so it takes its default."""
    try:
        return json.loads(
            await request.read(),
            object_pairs_hook=lambda pairs: {n: value for n, value in pairs if value is not None},
        )
    except (json.JSONDecodeError, UnicodeError, web.RequestPayloadError, ConnectionError):
        raise InvalidInput("the body is not valid JSON") from None
    except RecursionError:
        raise InvalidInput("the body is not valid JSON: it is nested too deeply") from None
    except ValueError:  # Python's limit on the digits of a whole number
        raise InvalidInput("the body is not valid JSON: a number has thousands of digits") from None


def _checked(data: object, kind: type[msgspec.Struct], what: str) -> dict[str, Any]:
    try:
        return asdict(msgspec.convert(data, kind, strict=what != "query"))
    except (msgspec.ValidationError, UnicodeError) as error:
        names = ", ".join(kind.__struct_fields__)
        raise InvalidInput(f"{error}; send a {what} with {names}") from None


def _struct(fields: Sequence[Any], bases: tuple[type, ...] = ()) -> type[msgspec.Struct]:
    return msgspec.defstruct("_Arguments", fields, bases=bases or (Arguments,), kw_only=True)


def _is_group(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Arguments)


def _field(parameter: Parameter) -> tuple[str, Any, object]:
    kind = _FIELDS.get(parameter.name, parameter.annotation)
    default = msgspec.NODEFAULT if parameter.default is parameter.empty else parameter.default
    return parameter.name, kind | None if default is None else kind, default
