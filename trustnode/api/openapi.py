"""Makes the API's OpenAPI description from its routes and their types."""

import json
import re
from functools import cache
from importlib.metadata import version
from inspect import getdoc
from typing import Annotated, Any, Required, TypedDict

from msgspec.json import schema_components

from trustnode.api.access import MAX_BODY
from trustnode.api.routing import API_TOKEN, JSON, Route
from trustnode.fields import about
from trustnode.node.trust.behaviour import Chain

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
_SCHEMAS = "#/components/schemas/"
# These answers always have the fields that have defaults.
_ANSWERS = ("Trust", "Receipt", "Ruling", "ListEntry", "ActivityEvent", "WatchedClient")
# Generated clients name their types after the schemas, so those keep the names they were given.
_PUBLISHED = {
    "CountedRater": "Witness",
    "ActivityEvent": "Event",
    "ActivityStep": "Period",
    "Behaviour": "History",
    "ChainRun": "Run",
    "DroppedPeer": "Refused",
    "FriendInfo": "Friend",
    "ListEntry": "Entry",
    "ModelInfo": "Model",
    "PeerInfo": "Peer",
    "Published": "Posted",
    "Rows_ActivityEvent_": "EventRows",
    "Rows_BanEvidence_": "EvidenceRows",
    "Rows_ListEntry_": "EntryRows",
    "Rows_OwnRating_": "RatingRows",
    "Rows_SubjectRow_": "SubjectRows",
    "SubjectRow": "KnownSubject",
    "TimeStep": "Step",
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


class CountedRater(TypedDict, total=False):
    rater: Required[str]
    weight: float
    reason: str


class FullExplanation(TypedDict, total=False):
    summary: Annotated[str, about("What decided the value, in plain words")]
    terms: Annotated[dict[str, Any], about("Named quantities; null if absent or infinite")]
    chain: Chain
    counted: Annotated[list[CountedRater], about("Raters that counted")]
    left_out: Annotated[list[CountedRater], about("Raters filtered out or discounted")]


@cache
def description(routes: tuple[Route, ...]) -> Schema:
    named: Schema = {}
    paths: Schema = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, named)
    error = _content({JSON: Error}, named)
    _schema(FullExplanation, named)  # the models' own type leaves its lists' items open
    named["Explanation"] = named.pop("FullExplanation")
    named["CountedRater"]["additionalProperties"] = True
    for name in _ANSWERS:
        named[name]["required"] = list(named[name]["properties"])
    schemas = {_PUBLISHED.get(name, name): schema for name, schema in named.items()}
    errors = {f"Error{n}": {"description": text, "content": error} for n, text in _ERRORS.items()}
    whole = {
        "openapi": "3.1.0",
        "info": {"title": "trustnode", "version": version("trustnode"), "description": _ABOUT},
        "security": [{"token": []}],
        "paths": paths,
        "components": {"securitySchemes": _TOKENS, "schemas": schemas, "responses": errors},
    }
    tidied: Schema = json.loads(json.dumps(whole), object_hook=_tidied)
    return tidied


def _tidied(schema: Schema) -> Schema:
    """Rewrites what msgspec makes into what generators of clients understand best."""
    if "properties" in schema:
        schema.pop("title", None)  # the name of our class
    if (name := schema.get("$ref", "").removeprefix(_SCHEMAS)) in _PUBLISHED:
        schema["$ref"] = _SCHEMAS + _PUBLISHED[name]
    if "enum" in schema:
        schema["type"] = "string"
    if keys := schema.pop("propertyNames", {}).get("enum"):  # of a dict with Literal keys
        value = schema.pop("additionalProperties")
        schema |= {"properties": dict.fromkeys(keys, value), "required": keys}
    return schema


def _operation(route: Route, named: Schema) -> Schema:
    summary, _, details = (getdoc(route.function) or "").partition("\n\n")
    camel_case = re.sub("_(.)", lambda match: match[1].upper(), route.name)
    operation: Schema = {"operationId": camel_case, "summary": summary, "description": details}
    if route.method == "POST":
        body = _schema(route.body, named)
        if route.body_name:
            named[route.body_name], body = body, {"$ref": _SCHEMAS + route.body_name}
        operation["requestBody"] = {"required": True, "content": {JSON: {"schema": body}}}
    query = _schema(route.query, named)
    operation["parameters"] = [
        {
            "name": name,
            "in": "path" if f"{{{name}}}" in route.path else "query",
            "required": name in query["required"],
            "schema": schema.get("anyOf", [schema])[0],  # a URL has no null
        }
        for name, schema in query["properties"].items()
    ]
    if route.tokens != API_TOKEN:
        operation["security"] = [{token: []} for token in route.tokens]
    done = {"description": "Done", "content": _content(route.gives, named)}
    if route.headers:
        done["headers"] = _content(route.headers, named)
    errors = {status: {"$ref": f"#/components/responses/Error{status}"} for status in _ERRORS}
    return operation | {"responses": {"200": done, **errors}}


def _content(kinds: dict[str, object], named: Schema) -> Schema:
    return {name: {"schema": _schema(kind, named)} for name, kind in kinds.items()}


def _schema(kind: Any, named: Schema) -> Schema:
    """Returns the schema of a type, and adds the classes that it refers to to `named`."""
    [schema], found = schema_components([kind], ref_template=_SCHEMAS + "{name}")
    own: Schema = found.pop("_Arguments", schema)
    named |= found
    return own
