"""Finds the viewer's friends, and gives each its place in a branch.

Its pins, vouches, inviter and guests come first. From them, vouches lead on for a few steps, and
invitations for any number. Each of the first heads a branch, and so does each rater that an
*introducer* leads to. The introducers are the privately pinned raters and the viewer's inviter.
Its founder's guests head branches too, as does each owner.

A rater has one place. A liar may vouch for it only to crowd it out, so a member stays where its
invitation puts it. Any other is at the nearest place: between equals, in a branch that has room,
and then behind the rater with the fewest vouches.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Set
from typing import NamedTuple

from protocols.bans.circle import NOBODY, Circle
from protocols.bans.friends import Friend
from protocols.limits import MAX_ACCUSATIONS

STEPS = 4  # a pinned rater is the first, and a member the second
MAX_BEHIND = 1024  # raters behind the head of one branch
MAX_BRANCH_SIZE = 2 * MAX_ACCUSATIONS  # past this, no further vouch in the branch is followed
MAX_INVITED_SIZE = 250_000  # and past this no invitation: 200 members have 1,250 opinions each
MAX_FRIENDS = 8192
MAX_SIZE = 1_000_000  # of all friends, past which no further rater is read: about 600 MB


class Choice(NamedTuple):
    """A Choice says whom the viewer believes."""

    pins: Set[str] = frozenset()  # the private ones
    vouches: Set[str] = frozenset()
    circle: Circle = NOBODY

    @property
    def introducers(self) -> Set[str]:
        """A viewer with one friend has no other way into a community, so that counts as pinned.

        A guest that it vouches for does not, since the viewer is in that community already.
        """
        circle = self.circle
        pins = self.pins | (circle.first_rank & {circle.inviter})
        chosen = pins | {one for one in self.vouches if not circle.inviter_of(one)}
        return chosen if len(chosen) == 1 else pins


def place_friends(
    viewer: str, choice: Choice, crowded: Set[Friend], known: Mapping[str, Friend]
) -> dict[str, Friend]:
    """Returns the friends, each after the one that leads to it. `crowded` branches lack room."""
    circle = choice.circle
    revoked = {rater for rater, friend in known.items() if friend.revoked}
    introducers = choice.introducers - revoked
    hosts = introducers | ({circle.founder} - circle.unpinned - revoked)
    barred = {viewer, *circle.shut_out}
    places = _Places(circle, known)
    for rater in sorted({*choice.pins, *choice.vouches, *circle.first_rank} - barred):
        places.put(rater, None, steps=1, is_head=True)

    def may_bring(voucher: Friend, rater: str) -> bool:
        is_new = rater not in places.friends and rater not in barred
        return is_new and (rater not in circle.via or voucher.rater in introducers)

    for steps in range(1, STEPS):
        level = [one for one in places.friends.values() if one.steps == steps and not one.unpinned]
        for voucher, rater in _in_turn(level, crowded, may_bring):
            is_head = voucher.rater in introducers
            if places.has_room(None if is_head else voucher.branch, MAX_BRANCH_SIZE):
                places.put(rater, voucher, steps + 1, is_head)
        if steps == 1:
            _place_members(places, circle, hosts)
    for friend in places.friends.values():
        vouches = () if friend.unpinned else friend.vouches
        led_to = {*vouches, *circle.beyond.get(friend.rater, ())}
        friend.unheard = sum(one not in places.friends and one not in barred for one in led_to)
    return places.friends


class _Places:
    """_Places holds the friends that are placed so far, and counts the room that they take."""

    def __init__(self, circle: Circle, known: Mapping[str, Friend]) -> None:
        self.friends: dict[str, Friend] = {}
        self._circle = circle
        self._known = known
        self._raters = Counter[Friend]()  # by branch, behind its head
        self._sizes = Counter[Friend]()
        self._size = 0

    def has_room(self, branch: Friend | None, most: int) -> bool:
        """Says whether one more fits in the branch, or with None in a new one."""
        fits = not branch or (self._raters[branch] < MAX_BEHIND and self._sizes[branch] < most)
        return fits and len(self.friends) < MAX_FRIENDS and self._size < MAX_SIZE

    def cost(self, rater: str) -> float:
        """Returns the share of a branch's room that a member takes."""
        size = self._known[rater].size if rater in self._known else 0
        return max(1 / MAX_BEHIND, size / MAX_INVITED_SIZE)

    def put(self, rater: str, via: Friend | None, steps: int, is_head: bool) -> None:
        friend = self.friends[rater] = self._known.get(rater) or Friend(rater)
        friend.steps, friend.via, friend.behind = steps, via, []
        friend.through = via.through if via and via.steps > 1 else via
        friend.is_member = rater in self._circle.via
        friend.unpinned = steps > 1 and rater in self._circle.unpinned
        friend.branch = friend.source = friend
        if via and not is_head:
            via.behind.append(friend)
            friend.branch = via.branch
            friend.source = via.source if via.steps > 1 else friend
            self._raters[friend.branch] += 1
        self._sizes[friend.branch] += friend.size
        self._size += friend.size


def _place_members(places: _Places, circle: Circle, hosts: Set[str | None]) -> None:
    """Places them. The owners head branches, and so do the guests and inviters of the `hosts`.

    One that is unpinned keeps its place, so that those behind it still share their bounds.
    """
    for rater in circle.in_turn(places.cost):
        before, inviter = circle.via[rater], circle.inviter_of(rater)
        via = places.friends.get(before) if before else None
        is_head = not (before and inviter) or before in hosts or inviter in hosts
        branch = via.branch if via and not is_head else None
        is_reached = rater not in places.friends and (is_head or via)
        if is_reached and places.has_room(branch, MAX_INVITED_SIZE):
            places.put(rater, via, steps=2, is_head=is_head)


def _in_turn(
    vouchers: list[Friend], crowded: Set[Friend], may_bring: Callable[[Friend, str], bool]
) -> list[tuple[Friend, str]]:
    """Returns the new raters with their vouchers: the first of each voucher, then the next."""
    offers = []
    taken: set[str] = set()
    for voucher in sorted(vouchers, key=lambda one: (one.branch in crowded, len(one.vouches))):
        new = [one for one in voucher.vouches if one not in taken and may_bring(voucher, one)]
        taken.update(new)
        offers += [(turn, voucher, rater) for turn, rater in enumerate(new)]
    return [(voucher, rater) for _, voucher, rater in sorted(offers, key=lambda one: one[0])]
