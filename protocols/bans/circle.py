"""Works out whom the viewer hears because they are members of its community.

Invitations form trees. Seen from the viewer, each member is heard *via* the next one on the way to
the viewer: its inviter, or on the way up to the founder, its guest.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence, Set
from heapq import heappop, heappush

from protocols.membership.community import Member


class Circle:
    """A Circle is never altered. `invited_by` stands in for the viewer's own admission."""

    def __init__(
        self,
        viewer: str,
        members: Mapping[str, Member],
        *,
        shut_out: Set[str] = frozenset(),
        unpinned: Set[str] = frozenset(),
        invited_by: str | None = None,
    ) -> None:
        self.members = members
        self.shut_out = frozenset(shut_out - {viewer})
        inviter = (members[viewer].inviter if viewer in members else None) or invited_by
        self.inviter = None if inviter == viewer or inviter in shut_out else inviter
        self.guests = frozenset(one.id for one in members.values() if one.inviter == viewer)
        self.via = self._walk(viewer)  # the nearest first; None for those that nobody leads to
        self.unpinned = frozenset(self.via.keys() & unpinned)
        self.first_rank = frozenset(self.guests.union(filter(None, [self.inviter])) - unpinned)
        self.founder = self.inviter  # the owner from which the viewer's invitation descends
        while self.founder and (above := self.inviter_of(self.founder)):
            self.founder = above
        self.beyond: dict[str | None, list[str]] = {}  # by `via`
        for rater, via in self.via.items():
            self.beyond.setdefault(via, []).append(rater)

    def inviter_of(self, rater: str) -> str | None:
        return self.members[rater].inviter if rater in self.members else None

    def had_joined(self, rater: str, at: float) -> bool:
        return rater in self.members and (self.members[rater].joined or 0.0) <= at

    def in_turn(self, cost: Callable[[str], float]) -> Sequence[str]:
        """Orders them so that, wherever the list is cut, the sides of each fork have cost alike."""
        orders: dict[str, deque[str]] = {}
        for rater in reversed(self.via):
            orders[rater] = _merged([orders.pop(one) for one in self.beyond.get(rater, ())], cost)
            orders[rater].appendleft(rater)
        return _merged([orders[one] for one in self.beyond.get(None, ())], cost)

    def _walk(self, viewer: str) -> dict[str, str | None]:
        """Owners that merely share the key hear each other only once they have invited somebody."""
        neighbours = defaultdict[str, list[str]](list)
        for one in self.members.values():
            if one.inviter:
                neighbours[one.inviter].append(one.id)
                neighbours[one.id].append(one.inviter)
        owners = [one.id for one in self.members.values() if one.inviter is None]
        others = [owner for owner in owners if self.inviter or owner in neighbours]
        nearest = [*filter(None, [self.inviter]), *sorted(self.guests)]
        via: dict[str, str | None] = {viewer: None}
        for starts in [nearest, *([owner] for owner in others)]:
            queue = [rater for rater in starts if rater not in via]
            via.update(dict.fromkeys(queue))
            for rater in queue:
                new = [other for other in neighbours[rater] if other not in via]
                via.update(dict.fromkeys(new, rater))
                queue += new
        del via[viewer]
        return via


NOBODY = Circle("", {})


def _merged(sides: list[deque[str]], cost: Callable[[str], float]) -> deque[str]:
    """Takes the next rater from whichever side has cost least so far. It uses the sides up."""
    spent = [(0.0, place) for place in range(len(sides))]
    first = []
    while len(spent) > 1:
        so_far, place = heappop(spent)
        first.append(sides[place].popleft())
        if sides[place]:
            heappush(spent, (so_far + cost(first[-1]), place))
    order = sides[spent[0][1]] if spent else deque[str]()
    order.extendleft(reversed(first))
    return order
