"""The routes of pins, vouches and names."""

from typing import Annotated, TypedDict

from trustnode.api.routing import Routes
from trustnode.fields import Count, PeerId, Posted, about
from trustnode.node.friends import MAX_NAME, Friend
from trustnode.node.service import Service

routes = Routes()

Rater = Annotated[str, about("A peer ID, its first digits, or your name for it", minLength=1)]
Names = Annotated[dict[str, str], about("By peer ID")]


class _Rater(TypedDict):
    rater: Rater


class _Name(TypedDict):
    rater: Rater
    name: Annotated[str, about(minLength=1, maxLength=MAX_NAME)]


class _Identified(TypedDict):
    id: PeerId


class _Accepted(TypedDict):
    accepted: Annotated[Count, about("The bans that were let in")]


class Vouches(Posted):
    vouched: list[PeerId]


@routes.add("GET /v1/pins", "The raters that you believe, with those that you vouch for")
async def list_pins(node: Service) -> list[PeerId]:
    return sorted(node.friends.pinned)


@routes.add("POST /v1/pins", "Believe a rater")
async def pin(node: Service, body: _Rater) -> list[PeerId]:
    node.friends.pin(body["rater"])
    return sorted(node.friends.pinned)


@routes.add("DELETE /v1/pins", "Stop believing one, and vouching for it")
async def unpin(node: Service, rater: Rater) -> list[PeerId]:
    node.friends.unpin(rater)
    return sorted(node.friends.pinned)


@routes.add("GET /v1/vouches", "The raters that you vouch for")
async def list_vouches(node: Service) -> list[PeerId]:
    return sorted(node.friends.vouched)


@routes.add("POST /v1/vouches", "Pin a rater in public")
async def vouch(node: Service, body: _Rater) -> Vouches:
    published = await node.set_vouch(body["rater"], True)
    return {"published": published, "vouched": sorted(node.friends.vouched)}


@routes.add("DELETE /v1/vouches", "Withdraw a vouch")
async def unvouch(node: Service, rater: Rater) -> Vouches:
    published = await node.set_vouch(rater, False)
    return {"published": published, "vouched": sorted(node.friends.vouched)}


@routes.add("GET /v1/friends", "Whose accusations reach you, and who is silenced")
async def friends(node: Service) -> list[Friend]:
    return await node.web()


@routes.add("POST /v1/accept", "Let in a friend's bans that were held as a flood")
async def accept(node: Service, body: _Rater) -> _Accepted:
    return {"accepted": await node.accept(body["rater"])}


@routes.add("GET /v1/names", "Your names for peers")
async def list_names(node: Service) -> Names:
    return node.friends.names


@routes.add("POST /v1/names", "Name a peer")
async def set_name(node: Service, body: _Name) -> Names:
    node.friends.set_name(body["rater"], body["name"])
    return node.friends.names


@routes.add("DELETE /v1/names", "Forget its name")
async def remove_name(node: Service, rater: Rater) -> Names:
    node.friends.set_name(rater, None)
    return node.friends.names


@routes.add("GET /v1/id", "The peer ID that a name or some digits stand for")
async def identify(node: Service, rater: Rater) -> _Identified:
    return {"id": node.friends.id_of(rater)}
