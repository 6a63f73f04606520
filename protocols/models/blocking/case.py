"""What the block policy is given, and what it finds."""

from collections.abc import Mapping, Sequence, Set
from typing import Literal, NamedTuple, Protocol

from protocols.records.ratings import Topic
from protocols.records.shelf import Shelf
from protocols.records.words import Bulletin, Word, Words

ENOUGH = 0.75  # the weight that a block takes: one fresh rating has 1
DOUBT = 0.25  # the weight of good ratings that makes a defence

Basis = Literal["own", "pinned", "vouched", "hearsay"]


def suffices(word: Word, now: float) -> bool:
    """Whether it is an accusation that could block by itself."""
    return word.accuses and word.weight(now) >= ENOUGH


class Check(NamedTuple):
    """What others were saying of an accused host when the viewer found out for itself."""

    at: float
    convicted: bool  # else it proved good
    missed: bool  # it proved good, and one of its accusers had not been caught before
    accusers: Sequence[str]
    defenders: Sequence[str]


class Viewer(NamedTuple):
    name: str
    pinned: Set[str]
    words: Words
    checks: Mapping[Topic, Check]  # by `judged_as`
    secret: bytes  # it draws the audits, which nobody else must foresee
    now: float
    names: Mapping[str, str] = {}  # what the user calls peers
    shares_private: bool = False


class Sources(Protocol):
    async def about(self, context: str, subjects: Sequence[str]) -> list[Shelf]:
        """What is said of them at this moment, by the viewer too."""

    async def sample(self, context: str, subjects: Sequence[str]) -> list[Shelf]:
        """The same, for subjects that are not the one in question. It may be a minute old."""

    async def of_friends(self, raters: Sequence[str], whole: bool) -> list[Bulletin]: ...

    async def of_strangers(self, raters: Sequence[str]) -> list[Bulletin]: ...

    def friends_accused(self, topic: Topic) -> bool:
        """Whether a friend's bulletin is known to, without reading. Managers may withhold."""


class Witness(NamedTuple):
    rater: str
    word: Word
    through: str | None = None  # the pinned rater whose vouching leads to it


class Finding(NamedTuple):
    reason: str
    basis: Basis | None = None  # the rank that blocks it, if one does
    witnesses: Sequence[Witness] = ()  # of a block
    until: float | None = None  # when a block lapses; None if it lasts
    accused: bool = True  # by anyone
    defended: bool = False  # by a witness whose word acquits it
    weight: float = 0.0  # against it

    @property
    def blocked(self) -> bool:
        return self.basis is not None
