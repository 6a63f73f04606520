"""The routes of what the node is doing."""

from typing import Annotated, Any, NotRequired, TypedDict

from trustnode.api import overview
from trustnode.api.routing import Routes
from trustnode.fields import Subject, about
from trustnode.node import unblocking
from trustnode.node.service import Service
from trustnode.node.watched import Sighting, WatchedClient

routes = Routes(overview.routes)


class _Blocked(TypedDict):
    subject: Subject
    context: NotRequired[Annotated[str, about("By default, bittorrent and default")]]


@routes.add("POST /v1/unblock", "Let a subject back in: unlist it, retract, or overrule the ban")
async def unblock(node: Service, body: _Blocked) -> unblocking.Unblocked:
    return await unblocking.unblock(node, body["subject"], body.get("context"))


@routes.add("GET /v1/watched", "The BitTorrent clients that are watched")
async def list_watched(node: Service) -> list[WatchedClient]:
    return node.activity.watched.all()


@routes.add("POST /v1/watched", "Tell of a watched client, and of the peers that it dropped")
async def tell_of_watched(node: Service, body: Sighting) -> dict[str, Any]:
    node.activity.on_sighting(body)
    return {}
