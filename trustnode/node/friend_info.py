"""Shows the user each friend: how it is reached, and how much of it is heard."""

from collections.abc import Iterable, Set
from typing import Annotated, Literal, TypedDict

from protocols.bans.circle import Circle
from protocols.bans.friends import Friend
from trustnode.fields import Count, PeerId, about
from trustnode.node.bans.warnings import warnings_of
from trustnode.node.friends import Friends

HeardAs = Literal["inviter", "guest", "vouched", "pinned", "member", "friend"]


class FriendInfo(TypedDict):
    """A FriendInfo shows a rater whose accusations reach this node, or one that is silenced."""

    rater: PeerId
    name: str | None
    vouched: Annotated[bool, about("You vouch for it")]
    heard_as: Annotated[
        HeardAs,
        about(
            "Your inviter or guest, vouched for or pinned by you, another member of your "
            "community, or a friend's friend",
            type="string",
        ),
    ]
    steps: Annotated[
        int | None, about("1 if it is pinned, 2 for any other member, up to 4; null if silenced")
    ]
    through: Annotated[PeerId | None, about("The pinned rater that leads to it, if one does")]
    accusations: Annotated[Count, about("Of its accusations, those that reach you")]
    silenced: Annotated[str | None, about("Why it is not heard")]
    held: Annotated[Count, about("Its bans that came in a flood, and wait for you to accept them")]
    cut: Annotated[Count, about("Its bans that are beyond its share")]
    unheard: Annotated[Count, about("Raters that it leads to, who are beyond a bound")]
    warnings: Annotated[list[str], about("Those three in words, and what is amiss with it")]


def describe_friends(heard: Iterable[Friend], chosen: Friends) -> list[FriendInfo]:
    """Lists the nearest friends first, and the silenced ones last."""
    vouched = chosen.vouched
    described = [
        FriendInfo(
            rater=one.rater,
            name=chosen.names.get(one.rater),
            vouched=one.rater in vouched,
            heard_as=_heard_as(one, chosen.circle, vouched),
            steps=None if one.silenced else one.steps,
            through=one.through.rater if one.through and not one.silenced else None,
            accusations=one.bans,
            silenced=one.silenced,
            held=len(one.held) if one.floods else 0,
            cut=len(one.cut),
            unheard=one.unheard,
            warnings=list(warnings_of(one).values()),
        )
        for one in heard
        if not one.unpinned
    ]
    return sorted(described, key=lambda one: (not one["steps"], one["steps"], one["rater"]))


def _heard_as(friend: Friend, circle: Circle, vouched: Set[str]) -> HeardAs:
    if friend.steps > 1:
        return "member" if friend.is_member else "friend"
    if friend.rater in circle.first_rank:
        return "inviter" if friend.rater == circle.inviter else "guest"
    return "vouched" if friend.rater in vouched else "pinned"
