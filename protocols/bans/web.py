"""Who is heard: the raters that the viewer has pinned, and those that they vouch for, step by step.

Identities are free, so every bound is on a *member*: a rater, with all who are heard through it.
The members are the viewer's own friends, and those that a privately pinned rater vouches for.
Invariants:
- A member, with all behind it, brings in no more than one rater could publish.
- That is shared out evenly at each fork, so no rater crowds out those beside it or before it.
- A rater has one place, the nearest. Between equals, it is behind the one with the fewest vouches.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence, Set
from heapq import nsmallest
from itertools import zip_longest

from attrs import Factory, define, field

from protocols.bans.by_topic import ByTopic
from protocols.limits import MAX_ACCUSATIONS
from protocols.records.ratings import Topic
from protocols.records.words import Word, durability

STEPS = 4  # a pinned rater is the first
MAX_BEHIND = 1024  # raters behind one member
MAX_MEMBER_WORDS = 2 * MAX_ACCUSATIONS  # past this, no further rater behind the member is read
MAX_FRIENDS = 8192
MAX_WORDS = 1_000_000  # of all friends, past which no further rater is read: about 450 MB


@define(eq=False)
class Friend:
    """A rater that is heard. The viewer is one too, no steps away."""

    rater: str

    # What it says
    words: ByTopic[Word] = Factory(ByTopic)
    accusations: int = 0  # among those
    vouches: Sequence[str] = ()
    revoked: bool = False

    # Its place
    steps: int = 0
    voucher: "Friend | None" = field(default=None, repr=False)
    member: "Friend" = field(default=Factory(lambda self: self, takes_self=True), repr=False)
    behind: list["Friend"] = Factory(list)  # those that it brings in itself

    # What is not taken from it
    held: set[Topic] = Factory(set)  # as part of a flood
    cut: Set[Topic] = frozenset()  # as beyond its share
    unheard: int = 0  # raters that it vouches for, beyond a bound
    floods: bool = False  # some of the held have not lapsed
    shields: bool = False  # it praised hosts that the viewer convicted
    frames: bool = False  # its convictions would bring down more ranges than is credible
    errs: str | None = None  # how its accusations have proved false

    @property
    def silenced(self) -> str | None:
        """Why its word counts for nothing. The viewer's own choice is never overruled."""
        if self.revoked:
            return "its key is revoked"
        return self.errs if self.steps > 1 else None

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
        return None if self.shields and not word.accuses else word

    def tree(self) -> Iterator["Friend"]:
        """It, and all behind it."""
        yield self
        for friend in self.behind:
            yield from friend.tree()


def grow_web(
    viewer: str, pins: Set[str], vouches: Set[str], friend_of: Callable[[str], Friend]
) -> dict[str, Friend]:
    """Gives each friend its place, and returns them nearest first.

    A viewer with one friend has no other way into a community, so that friend counts as pinned.
    """
    own = sorted((pins | vouches) - {viewer})
    introducers = pins if len(own) > 1 else set(own)
    web = {rater: _place(friend_of(rater), None, is_member=True) for rater in own}
    raters = Counter[Friend]()  # by member
    words = Counter({friend: len(friend.words) for friend in web.values()})
    all_words = words.total()
    level = list(web.values())
    while level:
        offers = [(voucher, rater) for voucher, rater in _in_turn(level) if rater != viewer]
        level = []
        for voucher, rater in offers:
            is_member = voucher.steps == 1 and voucher.rater in introducers
            member = voucher.member
            fits = is_member or (raters[member] < MAX_BEHIND and words[member] < MAX_MEMBER_WORDS)
            has_room = voucher.steps < STEPS and len(web) < MAX_FRIENDS and all_words < MAX_WORDS
            if rater not in web and fits and has_room:
                friend = web[rater] = _place(friend_of(rater), voucher, is_member)
                raters[friend.member] += not is_member
                words[friend.member] += len(friend.words)
                all_words += len(friend.words)
                level.append(friend)
    for friend in web.values():
        friend.unheard = sum(rater not in web and rater != viewer for rater in friend.vouches)
    return web


def shares_of(friend: Friend, allowance: int = MAX_ACCUSATIONS) -> Iterator[tuple[Friend, int]]:
    """How many accusations it may bring in, and each rater behind it that is of the same member."""
    forks = [other for other in friend.behind if other.member is friend.member]
    if not forks:
        yield friend, min(_demand(friend), allowance)
        return
    demands = [_demand(friend), *(sum(map(_demand, other.tree())) for other in forks)]
    own, *shares = _shared_out(allowance, demands)
    yield friend, own
    for other, share in zip(forks, shares, strict=True):
        yield from shares_of(other, share)


def beyond_share(friend: Friend, share: int) -> frozenset[Topic]:
    """Its oldest accusations, if it has more than its share."""
    excess = _demand(friend) - share
    if excess <= 0:
        return frozenset()
    offered = (one for one in friend.words.items() if one[1].accuses and one[0] not in friend.held)
    return frozenset(topic for topic, _ in nsmallest(excess, offered, key=durability))


def _demand(friend: Friend) -> int:
    return 0 if friend.silenced else friend.accusations - len(friend.held)


def _shared_out(amount: int, demands: list[int]) -> list[int]:
    """Evenly, and what one does not need goes to the others."""
    shares = [0] * len(demands)
    for done, place in enumerate(sorted(range(len(demands)), key=demands.__getitem__)):
        shares[place] = min(demands[place], amount // (len(demands) - done))
        amount -= shares[place]
    return shares


def _place(friend: Friend, voucher: Friend | None, is_member: bool) -> Friend:
    friend.voucher = voucher
    friend.steps = voucher.steps + 1 if voucher else 1
    friend.member = voucher.member if voucher and not is_member else friend
    friend.behind = []
    if voucher:
        voucher.behind.append(friend)
    return friend


def _in_turn(vouchers: list[Friend]) -> Iterator[tuple[Friend, str]]:
    """One vouch of each, then the next of each, and so on."""
    ordered = sorted((one for one in vouchers if one.vouches), key=lambda one: len(one.vouches))
    for raters in zip_longest(*(voucher.vouches for voucher in ordered)):
        yield from ((one, rater) for one, rater in zip(ordered, raters, strict=True) if rater)
