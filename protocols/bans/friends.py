"""Finds the viewer's *friends*: the raters that it pins, and step by step those they vouch for.

Identities are free, so every bound is on a *member*: a rater, with all who are heard through it.
The members are the viewer's own friends, and those that a privately pinned rater vouches for.
A rater has one place, the nearest. A liar may vouch for it only to crowd it out, so between equals
it is behind a member that has room, and then behind the rater with the fewest vouches.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence, Set

from attrs import Factory, define, field

from protocols.bans.by_topic import ByTopic
from protocols.limits import MAX_ACCUSATIONS
from protocols.records.opinions import Opinion
from protocols.records.ratings import Topic

STEPS = 4  # a pinned rater is the first
MAX_BEHIND = 1024  # raters behind one member
MAX_MEMBER_SIZE = 2 * MAX_ACCUSATIONS  # past this, no further rater behind the member is read
MAX_FRIENDS = 8192
MAX_SIZE = 1_000_000  # of all friends, past which no further rater is read: about 600 MB

Intake = dict[int, int]  # a member's new bans that were let in, by hour


@define(eq=False)
class Friend:
    """A Friend is a rater that is heard. The viewer is one too, at step 0."""

    rater: str

    # What it has published
    opinions: ByTopic[Opinion] = Factory(ByTopic)
    accusations: int = 0  # among those
    praise: int = 0
    vouches: Sequence[str] = ()
    revoked: bool = False
    intake: Intake | None = None  # None until it has been heard in whole

    # Its place
    steps: int = 0
    voucher: "Friend | None" = field(default=None, repr=False)
    member: "Friend" = field(default=Factory(lambda self: self, takes_self=True), repr=False)
    behind: list["Friend"] = Factory(list)  # those that it brings in itself

    # What does not count, and why
    held: set[Topic] = Factory(set)  # as part of a flood
    cut: Set[Topic] = frozenset()  # accusations beyond its share
    muted: Set[Topic] = frozenset()  # and praise
    unheard: int = 0  # raters that it vouches for, beyond a bound
    floods: bool = False  # some of the held have not lapsed
    praises_abusers: bool = False  # it has praised hosts that the viewer convicted
    frames_ranges: bool = False  # its convictions would block more ranges than is credible
    backdated: set[Topic] = Factory(set)  # slander that only its forged date would excuse
    discredited: str | None = None  # how its accusations have proved false

    # What spares a review from going through its opinions again
    shares: tuple[int, int] | None = None  # for which `cut` and `muted` hold
    whole_flood_is_held: bool = False
    framing_checked_for: object = None  # the raters and the hour for which `frames_ranges` holds
    leeway: int = 0  # ranges that it may gain before `frames_ranges` is in doubt
    standing: object = None  # all that the effect of its opinions depended on at the last review

    @property
    def silenced(self) -> str | None:
        """Says why none of its opinions count. The viewer's own choice is never overruled."""
        if self.revoked:
            return "its key is revoked"
        return self.discredited if self.steps > 1 else None

    @property
    def size(self) -> int:
        return len(self.opinions) + len(self.vouches)

    def ancestor(self, steps: int) -> "Friend":
        """Returns the rater at that step on the way to it, or itself if it is nearer."""
        friend = self
        while friend.voucher and friend.steps > steps:
            friend = friend.voucher
        return friend

    def opinion_on(self, topic: Topic) -> Opinion | None:
        """Returns its opinion, if that counts."""
        opinion = self.opinions.find(*topic)
        if opinion is None or self.silenced or topic in self.held or topic in self.cut:
            return None
        is_ignored_praise = not opinion.accuses and (self.praises_abusers or topic in self.muted)
        return None if is_ignored_praise else opinion

    def tree(self) -> Iterator["Friend"]:
        """Yields it, and all behind it."""
        yield self
        for friend in self.behind:
            yield from friend.tree()

    def member_tree(self) -> list["Friend"]:
        """Returns it, and all behind it that are of the same member."""
        return [one for one in self.tree() if one.member is self.member]


def place_friends(
    viewer: str,
    pins: Set[str],
    vouches: Set[str],
    crowded: Set[Friend],
    friend_of: Callable[[str], Friend],
) -> dict[str, Friend]:
    """Gives each friend its place, and returns them nearest first. `crowded` members lack room.

    A viewer with one friend has no other way into a community, so that friend counts as pinned.
    """
    own = sorted((pins | vouches) - {viewer})
    introducers = pins if len(own) > 1 else set(own)
    friends = {rater: _place(friend_of(rater), None, is_member=True) for rater in own}
    raters = Counter[Friend]()  # by member
    sizes = Counter({friend: friend.size for friend in friends.values()})
    total = sizes.total()
    level = list(friends.values())
    while level and level[0].steps < STEPS:
        offers = _in_turn(level, crowded, {viewer, *friends})
        level = []
        for voucher, rater in offers:
            is_member = voucher.steps == 1 and voucher.rater in introducers
            member = voucher.member
            fits = is_member or (raters[member] < MAX_BEHIND and sizes[member] < MAX_MEMBER_SIZE)
            if fits and len(friends) < MAX_FRIENDS and total < MAX_SIZE:
                friend = friends[rater] = _place(friend_of(rater), voucher, is_member)
                raters[friend.member] += not is_member
                sizes[friend.member] += friend.size
                total += friend.size
                level.append(friend)
    for friend in friends.values():
        friend.unheard = sum(rater not in friends and rater != viewer for rater in friend.vouches)
    return friends


def _place(friend: Friend, voucher: Friend | None, is_member: bool) -> Friend:
    friend.voucher = voucher
    friend.steps = voucher.steps + 1 if voucher else 1
    friend.member = voucher.member if voucher and not is_member else friend
    friend.behind = []
    if voucher:
        voucher.behind.append(friend)
    return friend


def _in_turn(
    vouchers: list[Friend], crowded: Set[Friend], placed: set[str]
) -> list[tuple[Friend, str]]:
    """Returns the new raters with their vouchers: the first of each voucher, then the next."""
    offers = []
    for voucher in sorted(vouchers, key=lambda one: (one.member in crowded, len(one.vouches))):
        new = [rater for rater in voucher.vouches if rater not in placed]
        placed.update(new)
        offers += [(turn, voucher, rater) for turn, rater in enumerate(new)]
    return [(voucher, rater) for _, voucher, rater in sorted(offers, key=lambda one: one[0])]
