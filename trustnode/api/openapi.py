"""The API's OpenAPI description, made from its routes and their types."""

import re
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from typing import Annotated, Any, Required, TypedDict

from msgspec.json import schema_components

from trustnode.answers import Receipt, Trust
from trustnode.api import MAX_BODY
from trustnode.api.routing import API_TOKEN, JSON, Route
from trustnode.blocking.lists import Entry
from trustnode.blocking.ruling import Ruling
from trustnode.fields import about
from trustnode.node.behaviour import Chain

Schema = dict[str, Any]

_ABOUT = (
    "One node of a decentralised reputation network. The bearer token is in the file api-token in "
    "its data directory. In a request, null means absent, and an unknown field is refused. "
    "Answers may gain fields in later releases."
)
_ERRORS = {
    "400": "The request is malformed, or a value cannot be used",
    "401": "The token is missing or wrong",
    "403": "The Host or Origin header is foreign, or the token does not open this",
    "404": "There is no such thing",
    "413": f"The body is over {MAX_BODY} bytes",
    "500": "A fault of the node or of a plug-in; the log has it",
    "503": "The node cannot do this now",
    "507": "The store is full or damaged",
}
_TOKENS = {
    "token": {"type": "http", "scheme": "bearer"},
    "blocklistToken": {
        "type": "apiKey",
        "in": "query",
        "name": "token",
        "description": "From the file blocklist-token. It opens the text formats only.",
    },
}


class Error(TypedDict):
    error: Annotated[str, about("One line that names the cause")]


class Witness(TypedDict, total=False):
    rater: Required[str]
    weight: float
    reason: str


class Explanation(TypedDict, total=False):
    summary: Annotated[str, about("What decided the value, in plain words")]
    terms: Annotated[dict[str, Any], about("Named quantities; null if absent or infinite")]
    chain: Chain
    counted: Annotated[list[Witness], about("Raters that counted")]
    left_out: Annotated[list[Witness], about("Raters filtered out or discounted")]


@cache
def description(routes: tuple[Route, ...]) -> Schema:
    schemas = _Schemas()
    paths: Schema = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    error = schemas.content({JSON: Error})
    schemas.of(Explanation)  # in place of the models' own, which leaves its lists' items open
    schemas.named["Witness"]["additionalProperties"] = True
    for kind in (Trust, Receipt, Ruling, Entry):  # a field that has a default is sent all the same
        sent = [field.name for field in fields(kind) if field.name != "warning"]
        schemas.named[kind.__name__]["required"] = sent
    errors = {f"Error{n}": {"description": text, "content": error} for n, text in _ERRORS.items()}
    return {
        "openapi": "3.1.0",
        "info": {"title": "trustnode", "version": version("trustnode"), "description": _ABOUT},
        "security": [{"token": []}],
        "paths": paths,
        "components": {"securitySchemes": _TOKENS, "schemas": schemas.named, "responses": errors},
    }


class _Schemas:
    def __init__(self) -> None:
        self.named: Schema = {}

    def of(self, kind: Any) -> Schema:
        """A class whose name is private is spelled out, and any other is referred to."""
        [schema], named = schema_components([kind], ref_template="#/components/schemas/{name}")
        for name, definition in named.items():
            del definition["title"]
            if name.startswith("_"):
                schema = definition
            else:
                self.named[name] = definition
        return schema

    def content(self, kinds: dict[str, object]) -> Schema:
        return {media: {"schema": self.of(kind)} for media, kind in kinds.items()}


def _operation(route: Route, schemas: _Schemas) -> Schema:
    camel_case = re.sub("_(.)", lambda match: match[1].upper(), route.function.__name__)
    operation: Schema = {"operationId": camel_case, "summary": route.summary}
    for name, parameter in route.signature.parameters.items():
        if name == "body":
            content = schemas.content({JSON: parameter.annotation})
            operation["requestBody"] = {"required": True, "content": content}
        elif name not in ("node", "request"):
            schema = schemas.of(parameter.annotation)
            where = "path" if f"{{{name}}}" in route.path else "query"
            required = parameter.default is parameter.empty
            schema = schema.get("anyOf", [schema])[0]  # a URL has no null
            described = {"name": name, "in": where, "required": required, "schema": schema}
            operation.setdefault("parameters", []).append(described)
    if route.tokens != API_TOKEN:
        operation["security"] = [{token: []} for token in route.tokens]
    gives = route.gives or {JSON: route.signature.return_annotation}
    done = {"description": "Done", "content": schemas.content(gives)}
    errors = {status: {"$ref": f"#/components/responses/Error{status}"} for status in _ERRORS}
    headers = {"headers": schemas.content(route.headers)} if route.headers else {}
    return operation | {"responses": {"200": done | headers, **errors}}
