"""The JSON Schemas of what the API takes and gives."""

from typing import Any

from protocols.limits import MAX_CONTEXT_BYTES, MAX_SUBJECT_BYTES, MAX_TIME
from trustnode.answers import STRATEGIES
from trustnode.api import MAX_ITEMS
from trustnode.blocking.lists import ALLOW, DENY, MAX_NOTE
from trustnode.node.behaviour import MAX_LISTED

Schema = dict[str, Any]


def a(kind: str, meaning: str = "", **rules: object) -> Schema:
    """`kind` is JSON's name of a type, or several apart by spaces."""
    kinds = kind.split()
    about = {"description": meaning} if meaning else {}
    return {"type": kinds if len(kinds) > 1 else kind, **about, **rules}


def record(required: dict[str, Schema], **optional: Schema) -> Schema:
    schema = a("object", properties=required | optional)
    return schema | {"required": list(required)} if required else schema


def many(item: Schema, meaning: str = "", **rules: object) -> Schema:
    return a("array", meaning, items=item, **rules)


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


TEXT, FLAG, COUNT = a("string"), a("boolean"), a("integer", minimum=0)
AMOUNT, SHARE = a("number", minimum=0), a("number", minimum=0, maximum=1)
TIME = a("number", "Unix seconds", format="double", minimum=0, maximum=MAX_TIME)
PEER_ID = a("string", "A peer ID", pattern="^[0-9a-fA-F]{40}$")
SUBJECT = a("string", f"Any text of up to {MAX_SUBJECT_BYTES} bytes", minLength=1)
CONTEXT = a("string", f"The kind of service, up to {MAX_CONTEXT_BYTES} bytes", default="default")
COMPLETE = a("boolean", "False if ratings may exist that could not be fetched")

_SUBJECTS = many(SUBJECT, maxItems=MAX_ITEMS)
_CHAIN = many(ref("Run"), "The latest runs, oldest first")
_LIST = a("string", enum=[ALLOW, DENY])
_LISTED = a("string null", "The list that it is on: allow or deny")
_TARGET = a("string", "A subject, an IP address, a range or a line of a block list")
_NOTE = a("string", maxLength=MAX_NOTE)
_RATING = {"subject": SUBJECT, "score": SHARE}
_HOW = {
    "model": a("string", "A name from /v1/models; by default, the node's"),
    "parameters": a("object", "The model's", additionalProperties=a("number string")),
    "context": CONTEXT,
    "at": TIME,
}

SCHEMAS: dict[str, Schema] = {
    "Error": record({"error": a("string", "One line that names the cause")}),
    "Status": record(
        {
            "id": PEER_ID,
            "address": TEXT,
            "network": TEXT,
            "client": FLAG,
            "identity_work": a("integer", "The bits of work that the key carries"),
            "ready": a("boolean", "Whether /readyz answers 200"),
            "peers": COUNT,
            "clients": a("integer", "Clients that use this node; they are not among the peers"),
            "statements": a("integer", "Held as a manager"),
            "outbox": a("integer", "Subjects whose own ratings await delivery"),
            "store_bytes": COUNT,
            "problem": a("string null", "Why it is alone, or cannot work with its peers"),
            "model": a("string", "The model that answers when none is named"),
        }
    ),
    "Peer": record(
        {"id": PEER_ID, "address": TEXT, "neighbour": a("boolean", "It may share keys with us")}
    ),
    "Model": record(
        {"name": TEXT},
        error=a("string", "Why a plug-in failed to load; the other fields are then absent"),
        summary=TEXT,
        default=FLAG,
        reads=a("integer null", "The most keys that a query reads"),
        runs_on_node=FLAG,
        parameters=many(ref("Parameter")),
    ),
    "Parameter": record(
        {"name": TEXT, "default": a("number string boolean"), "meaning": TEXT, "range": TEXT},
        low=a("number null"),
        high=a("number null"),
        choices=many(TEXT),
    ),
    "Rating": record(
        _RATING,
        context=CONTEXT,
        at=TIME,
        rate=a("number", "Bytes a second, for STTM; it never leaves the node", minimum=0),
        place=a("string", "Where it happened, for STTM"),
    ),
    "Receipt": record(
        {
            "subject": SUBJECT,
            "context": CONTEXT,
            "sequence": a("integer", "How many ratings this node has now given the subject"),
            "replicas": a("integer", "Managers that committed it; at 0 it is delivered later"),
            "reason": a("string null", "Why fewer than a majority of the managers have it"),
        },
        warning=a("string", "Why it can block nothing, though the subject looks like addresses"),
    ),
    "PastRating": record(
        _RATING,
        context=CONTEXT,
        at=TIME,
        occurrence=a("integer", "Numbers equal ratings, so that each counts", default=0),
    ),
    "Import": record(
        {"ratings": many(ref("PastRating"), maxItems=MAX_ITEMS)},
        dry_run=a("boolean", "Count them, and record nothing", default=False),
    ),
    "Imported": record({"imported": COUNT, "known": COUNT, "self_ratings": COUNT}),
    "Topic": record({"subject": SUBJECT}, context=CONTEXT),
    "Question": record({"subject": SUBJECT}, **_HOW),
    "Candidates": record({"subjects": _SUBJECTS}, **_HOW),
    "Choice": record(
        {"subjects": _SUBJECTS}, strategy=a("string", enum=[*STRATEGIES], default="best"), **_HOW
    ),
    "Trust": record(
        {
            "subject": SUBJECT,
            "model": TEXT,
            "value": SHARE,
            "raters": a("integer", "Whose statements were found, before any filter"),
            "complete": COMPLETE,
            "explanation": ref("Explanation"),
            "evidence": a("number", "How many ratings' worth stand behind the value"),
            "listed": _LISTED,
        }
    ),
    "Explanation": record(
        {},
        summary=a("string", "What decided the value, in plain words"),
        terms=a("object", "The model's named quantities; null if absent or infinite"),
        chain=_CHAIN,
        counted=many(ref("Witness"), "Raters that counted"),
        left_out=many(ref("Witness"), "Raters filtered out or discounted"),
    ),
    "Witness": record({"rater": TEXT}, weight=a("number"), reason=TEXT)
    | {"additionalProperties": True},
    "NewEntry": record({"list": _LIST, "target": _TARGET}, note=_NOTE, expires=TIME),
    "Entry": record(
        {"list": _LIST, "target": _TARGET, "note": _NOTE, "expires": TIME | a("number null")}
    ),
    "Suspect": record(
        {"subject": SUBJECT}, context=a("string", "By default, bittorrent and default"), at=TIME
    ),
    "Ruling": record(
        {
            "subject": SUBJECT,
            "blocked": FLAG,
            "reason": TEXT,
            "listed": _LISTED,
            "context": a("string null", "Whose ratings decided, if ratings did"),
            "complete": COMPLETE,
        }
    ),
    "Run": record({"good": FLAG, "length": COUNT, "start": TIME}),
    "History": record(
        {
            "subject": SUBJECT,
            "context": CONTEXT,
            "complete": COMPLETE,
            "raters": COUNT,
            "good": COUNT,
            "bad": COUNT,
            "timeline": many(ref("Step"), "Equal steps; older ratings are spread approximately"),
            "histories": many(ref("RaterHistory"), "Latest first", maxItems=MAX_LISTED),
        }
    ),
    "Step": record({"start": TIME, "end": TIME, "good": AMOUNT, "bad": AMOUNT}),
    "RaterHistory": record(
        {
            "rater": PEER_ID,
            "good": COUNT,
            "bad": COUNT,
            "mean": SHARE,
            "last": TIME,
            "chain": _CHAIN,
        }
    ),
}
