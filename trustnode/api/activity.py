"""The routes of what the node is doing."""

from typing import Any

from trustnode.api.routing import Routes
from trustnode.node.service import Service
from trustnode.node.watched import Sighting, WatchedClient

routes = Routes()


@routes.add("GET /v1/watched", "The BitTorrent clients that are watched")
async def list_watched(node: Service) -> list[WatchedClient]:
    return node.activity.watched.all()


@routes.add("POST /v1/watched", "Tell of a watched client, and of the peers that it dropped")
async def tell_of_watched(node: Service, body: Sighting) -> dict[str, Any]:
    node.activity.on_sighting(body)
    return {}
