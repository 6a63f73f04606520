"""The routes that mirror Node's methods."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from protocols.errors import InvalidInput
from protocols.models import base
from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.answers import Receipt, Strategy, Trust
from trustnode.api import MAX_ITEMS
from trustnode.api.routing import JSON, Routes
from trustnode.catalogue import Model, catalogue
from trustnode.fields import Cause, Context, PeerId, Posted, Share, Subject, Time, about
from trustnode.node.behaviour import History
from trustnode.node.importing import Imported
from trustnode.node.reporting import OwnRating
from trustnode.node.service import Service
from trustnode.node.standing import Standing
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
    cause: NotRequired[Cause]
    lasting: NotRequired[Annotated[bool, about("Block it until this is retracted", default=False)]]
    private: NotRequired[Annotated[bool, about("Keep praise here unless needed", default=False)]]
    keep: NotRequired[Annotated[bool, about("A person gave it, so never prune it", default=False)]]


class Retraction(TypedDict):
    subject: Subject
    context: NotRequired[Annotated[str, about("By default, every one")]]


class _Revocation(TypedDict):
    id: Annotated[PeerId, about("This node's own, since there is no way back")]


class _Address(TypedDict):
    address: NotRequired[Annotated[str, about("By default, the one that its peers see")]]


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


@routes.add("POST /v1/report", "Rate a dealing, and publish it", gives={JSON: Receipt})
async def report(node: Service, body: Rating) -> dict[str, object]:
    return _sent(await node.report(**body))


@routes.add("POST /v1/retract", "Take back your ratings of a subject", gives={JSON: list[Receipt]})
async def retract(node: Service, body: Retraction) -> list[dict[str, object]]:
    return list(map(_sent, await node.reporting.retract(body["subject"], body.get("context"))))


@routes.add("GET /v1/ratings", "Your ratings that stand, oldest first")
async def ratings(node: Service, context: str | None = None) -> list[OwnRating]:
    return await node.reporting.ratings(context)


@routes.add("POST /v1/revoke", "End this node's key for good")
async def revoke(node: Service, body: _Revocation) -> Posted:
    if body["id"] != node.monitor.status()["id"]:
        raise InvalidInput("a node revokes only its own key, and that is not its ID")
    return {"published": await node.reporting.revoke()}


@routes.add("POST /v1/standing", "Who accuses an address, and why")
async def standing(node: Service, body: _Address) -> Standing:
    return await node.standing(body.get("address"))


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


@routes.add("GET /v1/status", "The node's health, and why it is alone if it is")
async def status(node: Service) -> Status:
    return node.monitor.status()


@routes.add("GET /v1/peers", "Its live contacts, nearest first")
async def peers(node: Service) -> list[Peer]:
    return node.monitor.peers()


@routes.add("GET /v1/models", "The trust models and their parameters")
async def models() -> list[Model]:
    return await asyncio.to_thread(catalogue)


def _sent(receipt: Receipt) -> dict[str, object]:
    sent = asdict(receipt)
    if sent["warning"] is None:
        del sent["warning"]
    return sent


def _how(node: Service, body: _How) -> tuple[base.Model, str, float | None]:
    model = node.model(body.get("model"), body.get("parameters", {}))
    return model, body.get("context", DEFAULT_CONTEXT), body.get("at")
