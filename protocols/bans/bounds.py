"""Gives a branch no more effect than one rater could have.

The room for its accusations and its praise is shared out evenly at each fork, so no rater crowds
out those beside it or before it. That would leave nothing at the end of a long chain of
invitations, so up to half of the room is first shared evenly among the branch's members.
"""

from collections.abc import Callable
from heapq import nsmallest

from protocols.bans.friends import Friend
from protocols.bans.index import AREA_BITS
from protocols.bans.subjects import parse_published
from protocols.limits import FRONT_PRAISE, MAX_ACCUSATIONS
from protocols.records.opinions import Opinion, durability
from protocols.records.ratings import Topic

MAX_FRAMED = 200  # ranges; on real abusers, each of twelve friends comes to under 40


def share_out(branch: Friend) -> set[Topic]:
    """Sets `cut` and `muted` for all its raters, and returns the topics in which those changed."""
    changed: set[Topic] = set()
    accusing = _shares_of(branch, MAX_ACCUSATIONS, _accusations)
    for friend, praising in _shares_of(branch, FRONT_PRAISE, _praise).items():
        if friend.shares != (accusing[friend], praising):
            friend.shares = accusing[friend], praising
            cut = _oldest(friend, _accusations(friend) - accusing[friend], lambda one: one.accuses)
            muted = _oldest(friend, _praise(friend) - praising, lambda one: one.defends)
            changed |= (cut ^ friend.cut) | (muted ^ friend.muted)
            friend.cut, friend.muted = cut, muted
    return changed


def check_framing(friend: Friend, hour: float) -> None:
    """Stops a source that adds two hosts beside each true conviction, to block its range."""
    if friend.steps == 1 or friend.source is not friend:
        friend.frames_ranges, friend.framing_checked_for = False, None
        return
    tree = set(friend.tree())
    if friend.framing_checked_for != (tree, friend.frames_ranges and hour) or friend.leeway < 0:
        framed = _framed_ranges(friend, hour)
        friend.frames_ranges = framed > MAX_FRAMED
        friend.framing_checked_for = tree, friend.frames_ranges and hour
        friend.leeway = max(MAX_FRAMED - framed, 0)


def _accusations(friend: Friend) -> int:
    return 0 if friend.silenced else friend.accusations - len(friend.held)


def _praise(friend: Friend) -> int:
    return 0 if friend.silenced else friend.praise


def _shares_of(branch: Friend, room: int, demand: Callable[[Friend], int]) -> dict[Friend, int]:
    """Returns the share of each rater in the branch."""
    wants = {friend: demand(friend) for friend in branch.tree()}
    if sum(wants.values()) <= room:
        return wants
    members = [friend for friend in wants if friend.is_member and friend is not branch]
    shares = dict.fromkeys(wants, 0)
    shares.update(zip(members, _shared_out(room // 2, [wants[m] for m in members]), strict=True))
    lacking: dict[Friend, int] = {}  # with those behind it
    for friend in reversed(wants):
        wants[friend] -= shares[friend]
        lacking[friend] = wants[friend] + sum(lacking[other] for other in friend.behind)
    rooms = {branch: room - sum(shares.values())}
    for friend, want in wants.items():
        own, *rest = _shared_out(rooms[friend], [want, *(lacking[one] for one in friend.behind)])
        shares[friend] += own
        rooms.update(zip(friend.behind, rest, strict=True))
    return shares


def _shared_out(room: int, demands: list[int]) -> list[int]:
    """Shares the room evenly, and gives what one does not need to the others."""
    shares = [0] * len(demands)
    for done, place in enumerate(sorted(range(len(demands)), key=demands.__getitem__)):
        shares[place] = min(demands[place], room // (len(demands) - done))
        room -= shares[place]
    return shares


def _oldest(friend: Friend, count: int, is_meant: Callable[[Opinion], bool]) -> frozenset[Topic]:
    meant = (pair for pair in friend.opinions.items() if is_meant(pair[1]))
    opinions = (pair for pair in meant if pair[0] not in friend.held)
    return frozenset(topic for topic, _ in nsmallest(count, opinions, key=durability))


def _framed_ranges(source: Friend, now: float) -> int:
    """Counts the ranges in which it and those behind it convict a host near another of theirs."""
    first_in: dict[int, int] = {}  # by area, the first range seen
    close: set[int] = set()
    opinions = (pair for friend in source.tree() for pair in friend.opinions.items())
    for (_, host), opinion in opinions:
        number = parse_published(host).range if opinion.convicts and now < opinion.ends else None
        if number is not None and number >> AREA_BITS in first_in:
            close |= {number, first_in[number >> AREA_BITS]}
        elif number is not None:
            first_in[number >> AREA_BITS] = number
        if len(close) > MAX_FRAMED:
            break
    return len(close)
