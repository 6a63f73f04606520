"""Who is heard: the raters that the viewer has pinned, and those that they vouch for, step by step.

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
from protocols.records.ratings import Topic
from protocols.records.words import Word

STEPS = 4  # a pinned rater is the first
MAX_BEHIND = 1024  # raters behind one member
MAX_MEMBER_SIZE = 2 * MAX_ACCUSATIONS  # past this, no further rater behind the member is read
MAX_FRIENDS = 8192
MAX_SIZE = 1_000_000  # of all friends, past which no further rater is read: about 600 MB


@define(eq=False)
class Friend:
    """A rater that is heard. The viewer is one too, no steps away."""

    rater: str

    # What it says
    words: ByTopic[Word] = Factory(ByTopic)
    accusations: int = 0  # among those
    praise: int = 0
    vouches: Sequence[str] = ()
    revoked: bool = False

    # Its place
    steps: int = 0
    voucher: "Friend | None" = field(default=None, repr=False)
    member: "Friend" = field(default=Factory(lambda self: self, takes_self=True), repr=False)
    behind: list["Friend"] = Factory(list)  # those that it brings in itself

    # What is not taken from it
    held: set[Topic] = Factory(set)  # as part of a flood
    cut: Set[Topic] = frozenset()  # accusations beyond its share
    muted: Set[Topic] = frozenset()  # and praise
    unheard: int = 0  # raters that it vouches for, beyond a bound
    floods: bool = False  # some of the held have not lapsed
    shields: bool = False  # it praised hosts that the viewer convicted
    frames: bool = False  # its convictions would bring down more ranges than is credible
    backdated: set[Topic] = Factory(set)  # slander that only its forged date would excuse
    errs: str | None = None  # how its accusations have proved false

    @property
    def silenced(self) -> str | None:
        """Why its word counts for nothing. The viewer's own choice is never overruled."""
        if self.revoked:
            return "its key is revoked"
        return self.errs if self.steps > 1 else None

    @property
    def size(self) -> int:
        return len(self.words) + len(self.vouches)

    def ancestor(self, steps: int) -> "Friend":
        """The rater at that step on the way to it, or itself if it is nearer."""
        friend = self
        while friend.voucher and friend.steps > steps:
            friend = friend.voucher
        return friend

    def word_on(self, topic: Topic) -> Word | None:
        """What it says, if that counts."""
        word = self.words.find(*topic)
        if word is None or self.silenced or topic in self.held or topic in self.cut:
            return None
        return word if word.accuses or not (self.shields or topic in self.muted) else None

    def tree(self) -> Iterator["Friend"]:
        """It, and all behind it."""
        yield self
        for friend in self.behind:
            yield from friend.tree()


def grow_web(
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
    web = {rater: _place(friend_of(rater), None, is_member=True) for rater in own}
    raters = Counter[Friend]()  # by member
    sizes = Counter({friend: friend.size for friend in web.values()})
    total = sizes.total()
    level = list(web.values())
    while level and level[0].steps < STEPS:
        offers = _in_turn(level, crowded, {viewer, *web})
        level = []
        for voucher, rater in offers:
            is_member = voucher.steps == 1 and voucher.rater in introducers
            member = voucher.member
            fits = is_member or (raters[member] < MAX_BEHIND and sizes[member] < MAX_MEMBER_SIZE)
            if fits and len(web) < MAX_FRIENDS and total < MAX_SIZE:
                friend = web[rater] = _place(friend_of(rater), voucher, is_member)
                raters[friend.member] += not is_member
                sizes[friend.member] += friend.size
                total += friend.size
                level.append(friend)
    for friend in web.values():
        friend.unheard = sum(rater not in web and rater != viewer for rater in friend.vouches)
    return web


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
    """The new raters with their vouchers: the first of each, then the next of each, and so on."""
    offers = []
    for voucher in sorted(vouchers, key=lambda one: (one.member in crowded, len(one.vouches))):
        new = [rater for rater in voucher.vouches if rater not in placed]
        placed.update(new)
        offers += [(turn, voucher, rater) for turn, rater in enumerate(new)]
    return [(voucher, rater) for _, voucher, rater in sorted(offers, key=lambda one: one[0])]
