"""The routes of invitations."""

from typing import Annotated, TypedDict

from trustnode.api.routing import Routes
from trustnode.fields import about
from trustnode.node.inviting import Invited, invite_to
from trustnode.node.service import Service

routes = Routes()


class _Invite(TypedDict, total=False):
    addresses: Annotated[list[str], about("HOST:PORT, in place of those that the node finds")]


@routes.add("POST /v1/invite", "An invitation to this node's network")
async def invite(node: Service, body: _Invite) -> Invited:
    return await invite_to(node, body.get("addresses", ()))
