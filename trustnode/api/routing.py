"""A route is a typed function. Its requests are read, and it is described, by its signature.

It may take `node`, the Service; `request`; and `body`, a TypedDict. Its other parameters come from
the path or the query. It returns a Response, or data to be sent as JSON.
"""

from collections.abc import Awaitable, Callable, Sequence
from inspect import signature
from typing import Any, TypeVar

from aiohttp import web
from attrs import define

from trustnode.api.bodies import answer, read_body
from trustnode.node.service import Service

F = TypeVar("F", bound=Callable[..., Awaitable[object]])

API_TOKEN = ("token",)
JSON = "application/json"
SERVICE = web.AppKey("service", Service)


@define(slots=False, eq=False)
class Route:
    method: str
    path: str
    summary: str
    function: Callable[..., Awaitable[object]]
    tokens: Sequence[str] = API_TOKEN  # any one opens it; a route that names others checks them
    gives: dict[str, object] | None = None  # by media type, where the return type cannot say it
    headers: dict[str, object] | None = None  # of the answer, with their types

    def __attrs_post_init__(self) -> None:
        self.signature = signature(self.function)

    async def handle(self, request: web.Request) -> web.Response:
        arguments: dict[str, object] = {}
        for name, parameter in self.signature.parameters.items():
            text = request.match_info.get(name, request.query.get(name))
            if name in ("node", "request"):
                arguments[name] = request.app[SERVICE] if name == "node" else request
            elif name == "body":
                arguments[name] = await read_body(request, parameter.annotation)
            elif parameter.default is False:
                arguments[name] = text == "true"
            elif text is not None or parameter.default is parameter.empty:
                arguments[name] = text or ""
        result = await self.function(**arguments)
        return result if isinstance(result, web.Response) else await answer(result)


class Routes(list[Route]):
    def add(self, where: str, summary: str, **more: Any) -> Callable[[F], F]:
        """`where` is a method and a path. `more` are Route's other fields."""
        method, path = where.split()

        def register(function: F) -> F:
            self.append(Route(method, path, summary, function, **more))
            return function

        return register


ROUTES = web.AppKey("routes", tuple[Route, ...])
