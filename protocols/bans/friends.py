"""Holds what the policy knows of a *friend*: a rater that the viewer hears.

Identities are free, so every bound is on a *branch*: a friend, which is its *head*, with all who
are heard behind it.
"""

from collections.abc import Sequence, Set

from attrs import Factory, define, field

from protocols.bans.by_topic import ByTopic
from protocols.records.opinions import Opinion
from protocols.records.ratings import Topic

Intake = dict[int, int]  # new bans that were let in, by hour

_ITSELF = Factory(lambda self: self, takes_self=True)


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
    heard_at: float | None = None  # when it was first heard in whole; 0 if in an earlier run
    intake: Intake = Factory(dict)  # of it and those behind it, if they have a daily limit

    # Its place
    steps: int = 0
    is_member: bool = False  # it is heard as a member of the community, whatever else leads to it
    via: "Friend | None" = field(default=None, repr=False)  # whose vouch or invitation leads to it
    through: "Friend | None" = field(default=None, repr=False)  # the first on that way
    branch: "Friend" = field(default=_ITSELF, repr=False)  # the head
    source: "Friend" = field(
        default=_ITSELF, repr=False
    )  # the head, or if pinned the next on the way
    behind: list["Friend"] = field(factory=list, repr=False)  # whom it brings into its branch

    # What does not count, and why
    unpinned: bool = False  # a member that the viewer has chosen not to believe
    held: set[Topic] = Factory(set)  # as part of a flood
    cut: Set[Topic] = frozenset()  # accusations beyond its share
    muted: Set[Topic] = frozenset()  # and praise
    unheard: int = 0  # raters that it leads to, beyond a bound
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
        if self.unpinned:
            return "you unpinned it"
        return self.discredited if self.steps > 1 else None

    @property
    def size(self) -> int:
        return len(self.opinions) + len(self.vouches)

    @property
    def bans(self) -> int:
        """Counts its accusations that reach the viewer."""
        return 0 if self.silenced else self.accusations - len(self.held) - len(self.cut)

    def opinion_on(self, topic: Topic) -> Opinion | None:
        """Returns its opinion, if that counts."""
        opinion = self.opinions.find(*topic)
        if opinion is None or self.silenced or topic in self.held or topic in self.cut:
            return None
        is_ignored_praise = not opinion.accuses and (self.praises_abusers or topic in self.muted)
        return None if is_ignored_praise else opinion

    def tree(self) -> list["Friend"]:
        """Returns it and all behind it, the nearest first."""
        found = [self]
        for friend in found:
            found += friend.behind
        return found
