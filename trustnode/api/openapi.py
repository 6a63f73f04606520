"""The API's OpenAPI description. A test holds it to the server's routes and real answers."""

from importlib.metadata import version

from trustnode.api import MAX_BODY
from trustnode.api.schemas import (
    FLAG,
    PEER_ID,
    SCHEMAS,
    SUBJECT,
    TEXT,
    Schema,
    a,
    many,
    record,
    ref,
)
from trustnode.blocking import STALE_HEADER
from trustnode.blocking.formats import FORMATS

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


def description() -> Schema:
    return {
        "openapi": "3.1.0",
        "info": {"title": "trustnode", "version": version("trustnode"), "description": _ABOUT},
        "security": [{"token": []}],
        "paths": _ratings() | _lists() | _node() | _without_token(),
        "components": {
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "blocklistToken": {
                    "type": "apiKey",
                    "in": "query",
                    "name": "token",
                    "description": "From the file blocklist-token. It opens the text formats only.",
                },
            },
            "schemas": SCHEMAS,
            "responses": {
                f"Error{status}": {"description": meaning, "content": _json(ref("Error"))}
                for status, meaning in _ERRORS.items()
            },
        },
    }


def _ratings() -> Schema:
    operations = (
        ("report", "Rate a dealing, and publish it", "Rating", ref("Receipt")),
        ("trust", "How far to trust a subject, and why", "Question", ref("Trust")),
        ("rank", "The trust in each subject, best first", "Candidates", many(ref("Trust"))),
        ("choose", "Pick one of the subjects", "Choice", record({"subject": SUBJECT})),
        ("history", "What a subject's raters signed, before any model", "Topic", ref("History")),
    )
    once = "Record past ratings: all or none, and each once"
    return {
        f"/v1/{name}": {"post": _operation(name, summary, gives, ref(takes))}
        for name, summary, takes, gives in operations
    } | {"/v1/import": {"post": _operation("importRatings", once, ref("Imported"), ref("Import"))}}


def _lists() -> Schema:
    pins, rater = many(PEER_ID), _parameter("rater", PEER_ID)
    entries, target = many(ref("Entry")), _parameter("target", TEXT)
    only = _parameter("target", a("string", "Give only its entries"), required=False)
    brief = _parameter("brief", a("boolean", "Give only the target's entries"), required=False)
    ruling = _operation("blocked", "Whether to refuse a subject", ref("Ruling"), ref("Suspect"))
    return {
        "/v1/lists": {
            "get": _operation(
                "listEntries", "The allow and deny lists", entries, parameters=[only]
            ),
            "post": _operation(
                "putEntry",
                "Put a target on one of them",
                entries,
                ref("NewEntry"),
                parameters=[brief],
            ),
            "delete": _operation("removeEntry", "Take it off", entries, parameters=[target, brief]),
        },
        "/v1/blocked": {"post": ruling},
        "/v1/blocklist": {"get": _blocklist()},
        "/v1/pins": {
            "get": _operation("listPins", "The raters that you vouch for", pins),
            "post": _operation("pin", "Vouch for a rater", pins, record({"rater": PEER_ID})),
            "delete": _operation("unpin", "Stop vouching for one", pins, parameters=[rater]),
        },
    }


def _blocklist() -> Schema:
    formats = TEXT | {"enum": [*FORMATS, "json"], "default": "dat"}
    operation = _operation(
        "blocklist",
        "The blocked addresses and ranges",
        "text/plain",
        parameters=[
            _parameter("format", formats, required=False),
            _parameter("context", TEXT, required=False),
        ],
        security=[{"token": []}, {"blocklistToken": []}],
    )
    operation["responses"]["200"]["content"] |= _json(many(ref("Ruling")))
    stale = "Whether managers were out of reach, so that the last known rulings stand in"
    operation["responses"]["200"]["headers"] = {
        STALE_HEADER: {"description": stale, "schema": FLAG}
    }
    return operation


def _node() -> Schema:
    return {
        f"/v1/{name}": {"get": _operation(name, summary, gives)}
        for name, summary, gives in (
            ("status", "The node's health, and why it is alone if it is", ref("Status")),
            ("peers", "Its live contacts, nearest first", many(ref("Peer"))),
            ("models", "The trust models and their parameters", many(ref("Model"))),
        )
    }


def _without_token() -> Schema:
    files = "text/html text/css text/javascript image/svg+xml"
    operations = {
        "/healthz": _operation("health", "It runs, and reads its store", record({"healthy": FLAG})),
        "/readyz": _operation("readiness", "It works with its network", record({"ready": FLAG})),
        "/metrics": _operation("metrics", "Its counts, for Prometheus", "text/plain"),
        "/openapi.json": _operation("openapi", "This description", {"type": "object"}),
        "/": _operation("page", "The page", "text/html"),
        "/page/{file}": _operation(
            "pageFile", "A file of the page", files, parameters=[_parameter("file", TEXT, "path")]
        ),
    }
    return {path: {"get": operation | {"security": []}} for path, operation in operations.items()}


def _operation(
    name: str, summary: str, gives: Schema | str, takes: Schema | None = None, **more: object
) -> Schema:
    """`gives` is a schema of JSON, or media types apart by spaces."""
    text = isinstance(gives, str) and {kind: {"schema": TEXT} for kind in gives.split()}
    errors = {status: {"$ref": f"#/components/responses/Error{status}"} for status in _ERRORS}
    responses = {"200": {"description": "Done", "content": text or _json(gives)}, **errors}
    body = {"requestBody": {"required": True, "content": _json(takes)}} if takes else {}
    return {"operationId": name, "summary": summary, **body, **more, "responses": responses}


def _parameter(name: str, schema: Schema, where: str = "query", required: bool = True) -> Schema:
    return {"name": name, "in": where, "required": required, "schema": schema}


def _json(schema: object) -> Schema:
    return {"application/json": {"schema": schema}}
