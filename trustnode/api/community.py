"""Offers the routes by which a node invites, joins and expels."""

from typing import Annotated, Literal, TypedDict

from protocols.limits import MAX_USES
from trustnode.api.routing import FEW, Arguments, Routes
from trustnode.fields import Count, PeerId, about
from trustnode.node.invitations import WEEK, Invited
from trustnode.node.node import Node
from trustnode.node.own_place import Admitted, OwnPlace, place_of_node

routes = Routes()
routes.add("GET /v1/members")(Node.members)

Pasted = Annotated[str, about("What `invite` gave")]
NewKey = Annotated[bool, about("It is to the node's own network, which has changed its key")]
Who = Annotated[str, about("A peer ID, its first digits, or your name for it")]


class InvitationTerms(Arguments, kw_only=True):
    uses: Annotated[int, about("How many nodes it admits", minimum=1, maximum=MAX_USES)] = 1
    expires: Annotated[float, about("Seconds from now")] = WEEK
    anywhere: Annotated[bool, about("Members find each other in BitTorrent's public DHT")] = False
    addresses: Annotated[list[str], FEW, about("HOST:PORT, in place of those it finds")] = []  # noqa: RUF012


class Spread(TypedDict):
    others: Annotated[Count, about("The members besides this node")]
    heard: Annotated[Count, about("Of those, how many are known to have the news. They pass it on")]


class Cancelled(Spread):
    cancelled: Count


class Expelled(Spread):
    expelled: Annotated[list[PeerId], about("The member, and all who came in through it")]


@routes.add("POST /v1/invite")
async def invite(node: Node, terms: InvitationTerms) -> Invited:
    """Makes an invitation. Whoever has it can use it."""
    return await node.invitation(
        uses=terms.uses, expires=terms.expires, anywhere=terms.anywhere, addresses=terms.addresses
    )


@routes.add("POST /v1/invite/cancel")
async def cancel_invitations(node: Node, invitation: Pasted | None = None) -> Cancelled:
    """Cancels one of this node's invitations, or all that are open. Its guests stay."""
    cancelled = await node.cancel_invitations(invitation)
    return {"cancelled": cancelled, **await _spread(node)}


@routes.add("POST /v1/join")
async def join(
    node: Node, invitation: Pasted, new_key: NewKey = False
) -> dict[Literal["admitted"], Admitted]:
    """Joins the community of an invitation. If no member answers, the node keeps trying."""
    return {"admitted": await node.join(invitation, new_key=new_key)}


@routes.add("POST /v1/expel")
async def expel(node: Node, member: Who) -> Expelled:
    """Shuts a member out for good, and with it all who came in through it."""
    expelled = await node.expel(member)
    return {"expelled": expelled, **await _spread(node)}


@routes.add("GET /v1/overview/community")
def own_place(node: Node) -> OwnPlace:
    """Says what this node can do in its community."""
    return place_of_node(node.parts)


async def _spread(node: Node) -> Spread:
    heard = await node.peer.gossip.spread()
    return {
        "others": len(node.peer.membership.community.members.keys() - {node.id}),
        "heard": heard,
    }
