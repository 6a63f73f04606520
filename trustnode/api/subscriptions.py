"""The routes of subscribed lists."""

from typing import Annotated, TypedDict

from trustnode.api.routing import Routes
from trustnode.fields import about
from trustnode.node.service import Service
from trustnode.subscribing.subscriptions import Subscription

routes = Routes()

Source = Annotated[
    str, about("A URL, a path on the node's machine, or a subscription's source or name")
]


class NewSubscription(TypedDict):
    source: Source


@routes.add("GET /v1/subscriptions", "The published block lists that this node follows")
async def list_subscriptions(node: Service) -> list[Subscription]:
    return node.subscriptions.all()


@routes.add("POST /v1/subscriptions", "Follow one, or refresh it now")
async def subscribe(node: Service, body: NewSubscription) -> Subscription:
    return await node.subscriptions.subscribe(body["source"])


@routes.add("DELETE /v1/subscriptions", "Drop it, with its entries")
async def unsubscribe(node: Service, source: Source) -> list[Subscription]:
    await node.subscriptions.unsubscribe(source)
    return node.subscriptions.all()
