"""Shows the user each friend: how it is reached, and how much of it is heard."""

from collections.abc import Iterable
from typing import Annotated, TypedDict

from protocols.bans.friends import Friend
from trustnode.fields import Count, PeerId, about
from trustnode.node.bans.warnings import warnings_of
from trustnode.node.friends import Friends


class FriendInfo(TypedDict):
    """A FriendInfo shows a rater whose accusations reach this node, or one that is silenced."""

    rater: PeerId
    name: str | None
    vouched: Annotated[bool, about("You vouch for it")]
    steps: Annotated[int | None, about("1 if you pinned it, and up to 4; null if it is silenced")]
    through: Annotated[PeerId | None, about("The pinned rater whose vouching leads to it")]
    accusations: Annotated[Count, about("Of its accusations, those that reach you")]
    silenced: Annotated[str | None, about("Why it is not heard")]
    held: Annotated[Count, about("Its bans that came in a flood, and wait for you to accept them")]
    cut: Annotated[Count, about("Its bans that are beyond its share")]
    unheard: Annotated[Count, about("Raters that it vouches for, who are beyond a bound")]
    warnings: Annotated[list[str], about("Those three in words, and what is amiss with it")]


def describe_friends(heard: Iterable[Friend], chosen: Friends) -> list[FriendInfo]:
    """Lists the nearest friends first, and the silenced ones last."""
    vouched = chosen.vouched
    described = [
        FriendInfo(
            rater=one.rater,
            name=chosen.names.get(one.rater),
            vouched=one.rater in vouched,
            steps=None if one.silenced else one.steps,
            through=None if one.silenced or one.steps == 1 else one.ancestor(1).rater,
            accusations=0 if one.silenced else one.accusations - len(one.held) - len(one.cut),
            silenced=one.silenced,
            held=len(one.held) if one.floods else 0,
            cut=len(one.cut),
            unheard=one.unheard,
            warnings=list(warnings_of(one).values()),
        )
        for one in heard
    ]
    return sorted(described, key=lambda one: (not one["steps"], one["steps"], one["rater"]))
