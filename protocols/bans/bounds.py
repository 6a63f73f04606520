"""A member, with all behind it, has no more effect than one rater could.

The room for its accusations and its praise is shared out evenly at each fork, so no rater crowds
out those beside it or before it.
"""

from collections.abc import Callable, Iterator
from heapq import nsmallest

from protocols.bans.index import AREA_BITS
from protocols.bans.suspects import suspect_in
from protocols.bans.web import Friend
from protocols.limits import FRONT_PRAISE, MAX_ACCUSATIONS
from protocols.records.ratings import Topic
from protocols.records.words import Word, durability

MAX_FRAMED = 200  # ranges; on real abusers, each of twelve friends comes to under 40


class Bounds:
    """Sets each friend's `cut` and `frames`. Both take long to find, so they are kept."""

    def __init__(self) -> None:
        self._shares: dict[Friend, object] = {}  # for which its `cut` holds
        self._counted: dict[Friend, object] = {}  # for which its `frames` holds
        self._leeway: dict[Friend, int] = {}  # ranges that it may gain before that is in doubt

    def on_change(self, friend: Friend, words: int = 0) -> None:
        """So many of its words have changed, or which of them are held."""
        self._shares.pop(friend, None)
        if (source := friend.ancestor(2)) in self._leeway:
            self._leeway[source] -= 2 * words  # a new conviction may be near one in another range

    def forget(self, friend: Friend) -> None:
        for table in (self._shares, self._counted, self._leeway):
            table.pop(friend, None)

    def share_out(self, member: Friend) -> set[Topic]:
        """Returns the topics that are newly cut off, or no longer."""
        changed: set[Topic] = set()
        accusing = dict(_shares_of(member, MAX_ACCUSATIONS, _accusations))
        for friend, praising in _shares_of(member, FRONT_PRAISE, _praise):
            if self._shares.get(friend) != (shares := (accusing[friend], praising)):
                self._shares[friend] = shares
                cut = _oldest(friend, _accusations(friend) - shares[0], lambda word: word.accuses)
                muted = _oldest(friend, _praise(friend) - praising, lambda word: word.defends)
                changed |= (cut ^ friend.cut) | (muted ^ friend.muted)
                friend.cut, friend.muted = cut, muted
        return changed

    def check_framing(self, friend: Friend, hour: float) -> None:
        """Else a member could add two hosts beside each true conviction, and bring all down."""
        if friend.steps != 2:
            friend.frames = False
            self._counted.pop(friend, None)
            return
        tree = set(friend.tree())
        if self._counted.get(friend) != (tree, friend.frames and hour) or self._leeway[friend] < 0:
            framed = _framed_ranges(friend, hour)
            friend.frames = framed > MAX_FRAMED
            self._counted[friend] = tree, friend.frames and hour
            self._leeway[friend] = max(MAX_FRAMED - framed, 0)


def _accusations(friend: Friend) -> int:
    return 0 if friend.silenced else friend.accusations - len(friend.held)


def _praise(friend: Friend) -> int:
    return 0 if friend.silenced else friend.praise


def _shares_of(
    friend: Friend, room: int, demand: Callable[[Friend], int]
) -> Iterator[tuple[Friend, int]]:
    """For it, and for each rater behind it that is of the same member."""
    forks = [other for other in friend.behind if other.member is friend.member]
    if not forks:
        yield friend, min(demand(friend), room)
        return
    demands = [demand(friend), *(sum(map(demand, other.tree())) for other in forks)]
    own, *shares = _shared_out(room, demands)
    yield friend, own
    for other, share in zip(forks, shares, strict=True):
        yield from _shares_of(other, share, demand)


def _shared_out(room: int, demands: list[int]) -> list[int]:
    """Evenly, and what one does not need goes to the others."""
    shares = [0] * len(demands)
    for done, place in enumerate(sorted(range(len(demands)), key=demands.__getitem__)):
        shares[place] = min(demands[place], room // (len(demands) - done))
        room -= shares[place]
    return shares


def _oldest(friend: Friend, count: int, is_meant: Callable[[Word], bool]) -> frozenset[Topic]:
    words = (one for one in friend.words.items() if is_meant(one[1]) and one[0] not in friend.held)
    return frozenset(topic for topic, _ in nsmallest(count, words, key=durability))


def _framed_ranges(member: Friend, now: float) -> int:
    """In how many ranges it and those behind it convict a host near another of theirs."""
    first_in: dict[int, int] = {}  # by area, the first range seen
    close: set[int] = set()
    for (_, host), word in (pair for friend in member.tree() for pair in friend.words.items()):
        number = suspect_in(host).range if word.convicts and now < word.ends else None
        if number is not None and number >> AREA_BITS in first_in:
            close |= {number, first_in[number >> AREA_BITS]}
        elif number is not None:
            first_in[number >> AREA_BITS] = number
        if len(close) > MAX_FRAMED:
            break
    return len(close)
