"""Tells the page and the commands what a node can do in its community."""

from typing import Annotated, TypedDict

from overlay.addresses import show
from trustnode.fields import Count, PeerId, Time, about
from trustnode.node.parts import Parts

Admitted = Annotated[bool, about("False until a member has answered, and once it is shut out")]


class OpenInvitation(TypedDict):
    left: Annotated[Count, about("How many more nodes it admits")]
    expires: Time
    anywhere: bool


class OwnPlace(TypedDict):
    admitted: Admitted
    used_invitation: Annotated[bool, about("It came in by the invitation that it took last")]
    lone: Annotated[bool, about("The node has no peer, and knows of no other member")]
    invitations: Annotated[list[OpenInvitation], about("The node's own, the earliest end first")]
    expellable: Annotated[
        dict[str, list[PeerId]], about("Whom this node may expel, each with those who would fall")
    ]
    port_mapping: bool
    dht_routers: list[str]


def place_of_node(parts: Parts) -> OwnPlace:
    peer, status = parts.peer, parts.monitor.status()
    me, community = peer.identity.name, peer.membership.community
    expellable = {one: [one] for one in community.members if community.may_expel(me, one)}
    for member in community.members:
        for inviter in expellable.keys() & community.inviters_of(member):
            expellable[inviter].append(member)
    tickets = sorted(community.open_tickets(peer.membership.now()), key=lambda one: one.expires)
    seat, invitation = community.members.get(me), peer.membership.invitation
    return {
        "admitted": peer.membership.is_member,
        "used_invitation": bool(seat and invitation and seat.ticket == invitation.ticket),
        "lone": not (community.members.keys() - {me} or status["peers"] or status["clients"]),
        "invitations": [
            {"left": community.uses_left(one), "expires": one.expires, "anywhere": one.anywhere}
            for one in tickets
            if one.issuer == me
        ],
        "expellable": expellable,
        "port_mapping": peer.config.port_mapping,
        "dht_routers": [*map(show, peer.config.dht_routers)],
    }
