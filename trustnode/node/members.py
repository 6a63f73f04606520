"""Shows the user who is in its community."""

from typing import Annotated, TypedDict

from trustnode.fields import Count, PeerId, Time, about
from trustnode.node.parts import Parts


class MemberInfo(TypedDict):
    """A MemberInfo shows one member of the community, which may be this node."""

    id: PeerId
    name: Annotated[str | None, about("Your name for it")]
    invited_by: Annotated[PeerId | None, about("Its inviter; null for an owner")]
    last_seen: Annotated[Time | None, about("When a member last heard from it; null if unknown")]
    accusations: Annotated[Count, about("Of its bans, those that reach you")]


async def members_of(parts: Parts) -> list[MemberInfo]:
    """Lists the members, each inviter before its guests."""
    peer = parts.peer
    seen = await peer.last_seen.of_members()
    policy = await parts.bans.following.refresh()
    heard = {peer.identity.name: policy.index.me, **policy.friends}
    return [
        MemberInfo(
            id=one.id,
            name=parts.friends.names.get(one.id),
            invited_by=one.inviter,
            last_seen=seen.get(one.id),
            accusations=heard[one.id].bans if one.id in heard else 0,
        )
        for one in peer.membership.community.members.values()
    ]
