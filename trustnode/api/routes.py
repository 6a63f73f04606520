"""The routes that mirror Node's methods."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from protocols.models import base
from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.answers import Receipt, Strategy, Trust
from trustnode.api import MAX_ITEMS
from trustnode.api.routing import JSON, Routes
from trustnode.catalogue import Model, catalogue
from trustnode.fields import Context, PeerId, Share, Subject, Time, about
from trustnode.node.behaviour import History
from trustnode.node.importing import Imported
from trustnode.node.service import Service
from trustnode.node.status import Peer, Status
from trustnode.ratings_file.own import PastRating

routes = Routes()


class Topic(TypedDict):
    subject: Subject
    context: NotRequired[Context]


class Rating(Topic):
    score: Share
    at: NotRequired[Time]
    rate: NotRequired[Annotated[float, about("Bytes a second, for STTM; kept private", minimum=0)]]
    place: NotRequired[Annotated[str, about("Where it happened, for STTM")]]


class Import(TypedDict):
    ratings: Annotated[list[PastRating], Meta(max_length=MAX_ITEMS)]
    dry_run: NotRequired[Annotated[bool, about("Count them, and record nothing", default=False)]]


class _How(TypedDict, total=False):
    model: Annotated[str, about("A name from /v1/models; by default, the node's")]
    parameters: Annotated[
        dict[str, Any], about("The model's", additionalProperties={"type": ["number", "string"]})
    ]
    context: Context
    at: Time


class Question(_How):
    subject: Subject


class Candidates(_How):
    subjects: Annotated[list[Subject], Meta(max_length=MAX_ITEMS)]


class Choice(Candidates):
    strategy: NotRequired[Annotated[Strategy, about(type="string", default="best")]]


class _Chosen(TypedDict):
    subject: Subject


class _Pin(TypedDict):
    rater: PeerId


@routes.add("POST /v1/report", "Rate a dealing, and publish it", gives={JSON: Receipt})
async def report(node: Service, body: Rating) -> dict[str, object]:
    receipt = asdict(await node.report(**body))
    if receipt["warning"] is None:
        del receipt["warning"]
    return receipt


@routes.add("POST /v1/trust", "How far to trust a subject, and why")
async def trust(node: Service, body: Question) -> Trust:
    return (await node.rank([body["subject"]], *_how(node, body)))[0]


@routes.add("POST /v1/rank", "The trust in each subject, best first")
async def rank(node: Service, body: Candidates) -> list[Trust]:
    return await node.rank(body["subjects"], *_how(node, body))


@routes.add("POST /v1/choose", "Pick one of the subjects")
async def choose(node: Service, body: Choice) -> _Chosen:
    strategy = body.get("strategy", "best")
    return {"subject": await node.choose(body["subjects"], strategy, *_how(node, body))}


@routes.add("POST /v1/history", "What a subject's raters signed, before any model")
async def history(node: Service, body: Topic) -> History:
    return await node.history(**body)


@routes.add("POST /v1/import", "Record past ratings: all or none, and each once")
async def import_ratings(node: Service, body: Import) -> Imported:
    return await node.import_ratings(**body)


@routes.add("GET /v1/pins", "The raters that you vouch for")
async def list_pins(node: Service) -> list[PeerId]:
    return sorted(node.profile.pinned)


@routes.add("POST /v1/pins", "Vouch for a rater")
async def pin(node: Service, body: _Pin) -> list[PeerId]:
    node.profile.set_pin(body["rater"], True)
    return sorted(node.profile.pinned)


@routes.add("DELETE /v1/pins", "Stop vouching for one")
async def unpin(node: Service, rater: PeerId) -> list[PeerId]:
    node.profile.set_pin(rater, False)
    return sorted(node.profile.pinned)


@routes.add("GET /v1/status", "The node's health, and why it is alone if it is")
async def status(node: Service) -> Status:
    return node.monitor.status()


@routes.add("GET /v1/peers", "Its live contacts, nearest first")
async def peers(node: Service) -> list[Peer]:
    return node.monitor.peers()


@routes.add("GET /v1/models", "The trust models and their parameters")
async def models() -> list[Model]:
    return await asyncio.to_thread(catalogue)


def _how(node: Service, body: _How) -> tuple[base.Model, str, float | None]:
    model = node.model(body.get("model"), body.get("parameters", {}))
    return model, body.get("context", DEFAULT_CONTEXT), body.get("at")
