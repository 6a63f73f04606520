"""The raters that the viewer has pinned, and those that they vouch for, step by step.

Each pinned rater heads a *branch*. Invariants:
- Beyond its head, a branch has at most BRANCH raters, who bring in at most CARRIED accusations.
- Both are shared out evenly at each fork, so no rater crowds out those beside it or before it.
- A *lie* is an accusation, withdrawn or not, of a host that served the viewer well, or that a
  nearer rater praises. A rater with too many is silenced, with all behind it. So are all behind
  a rater, if together they have too many.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import NamedTuple, TypeVar

from protocols.models.blocking.case import DOUBT, Sources, Viewer
from protocols.models.blocking.checks import recent
from protocols.records.ratings import Topic
from protocols.records.words import Bulletin, Section, Word, freshness, recency

T = TypeVar("T")

STEPS = 4  # a pinned rater is the first
BRANCH = 32
WEB = 256  # raters beyond the pinned ones, in all branches
CARRIED = 500
LIES = 3
MOST_LIES = 10  # for a rater that shares many of the viewer's convictions
SHARED_PER_LIE = 4


class Friend(NamedTuple):
    through: str  # the head of its branch
    steps: int
    praise: Section
    accusations: Section  # those that its branch carries
    withdrawn: Section
    shields: bool  # it praises hosts that the viewer convicted, so its praise is not believed


class Web(NamedTuple):
    friends: dict[str, Friend]
    silenced: dict[str, str]  # with the reason
    praised: Section  # by friends that shield no abusers


@dataclass
class _Member:
    rater: str
    steps: int
    bulletin: Bulletin = field(default_factory=Bulletin)
    lies: set[Topic] = field(default_factory=set)
    shields: bool = False
    silenced: str | None = None
    behind: list["_Member"] = field(default_factory=list)

    def descendants(self) -> Iterator["_Member"]:
        for member in self.behind:
            yield member
            yield from member.descendants()


async def gather_web(sources: Sources, viewer: Viewer) -> Web:
    heads = [_Member(rater, 1) for rater in sorted(viewer.pinned - {viewer.name})]
    room = min(BRANCH, WEB // max(len(heads), 1))
    level = heads
    praised: dict[Topic, Word] = {}
    for steps in range(1, STEPS + 1):
        await _read(sources, viewer, level, praised)
        for member in level:
            if not (member.silenced or member.shields):
                praised.update(member.bulletin.praised)
        if steps < STEPS:
            level = [new for head in heads for new in _grow(head, steps, room, viewer)]
    web = Web({}, {}, praised)
    for head in heads:
        _blame(head)
        _admit(head, web, viewer.now)
    silenced = {rater: why for rater, why in web.silenced.items() if rater not in web.friends}
    return Web(web.friends, silenced, praised)


async def _read(sources: Sources, viewer: Viewer, level: list[_Member], praised: Section) -> None:
    if not level:
        return
    seen_lying = defaultdict[str, set[Topic]](set)  # a bulletin may leave out what was said
    for topic, check in recent(viewer).items():
        for rater in () if check.convicted else check.accusers:
            seen_lying[rater].add(topic)
    bulletins = await sources.of_friends([member.rater for member in level], level[0].steps == 1)
    for member, bulletin in zip(level, bulletins, strict=True):
        member.bulletin = bulletin
        member.lies = lies_in(bulletin, viewer, praised) | seen_lying[member.rater]
        convicted = viewer.words.accusations.keys()
        shared = convicted & bulletin.accusations.keys()
        shielded = max(len(convicted & one.keys()) for one in (bulletin.praise, bulletin.praised))
        member.shields = shielded >= LIES
        if bulletin.revoked:
            member.silenced = "its key is revoked"
        elif len(member.lies) >= min(LIES + len(shared) // SHARED_PER_LIE, MOST_LIES):
            member.silenced = f"it accused {len(member.lies)} hosts that served well"


def lies_in(bulletin: Bulletin, viewer: Viewer, praised: Section) -> set[Topic]:
    accused = bulletin.accused
    return {
        host
        for praise in (viewer.words.served_by, praised)
        for host in accused.keys() & praise.keys()
        if praise[host].weight(viewer.now) >= DOUBT
        and (accused[host].lasting or freshness(accused[host].at, viewer.now))
    }


def _grow(head: _Member, steps: int, room: int, viewer: Viewer) -> list[_Member]:
    """Add those that the branch's members at this step vouch for."""
    branch = [head, *head.descendants()]
    known = {viewer.name, *viewer.pinned, *(member.rater for member in branch)}
    vouchers = [member for member in branch if member.steps == steps and not member.silenced]
    added: list[_Member] = []
    for voucher, rater in _in_turn([(v, r) for r in v.bulletin.vouches] for v in vouchers):
        if rater not in known and len(branch) + len(added) <= room:
            known.add(rater)
            added.append(_Member(rater, steps + 1))
            voucher.behind.append(added[-1])
    return added


def _blame(member: _Member) -> set[object]:
    """The lies that this rater brings in. Whatever is silenced counts as one."""
    if member.silenced:
        return set() if member.bulletin.revoked else {member.rater}
    behind: set[object] = set().union(*map(_blame, member.behind))
    if len(behind) >= LIES:
        accomplices = [member] if member.lies and member.steps > 1 else []
        for other in (*accomplices, *member.descendants()):
            other.silenced = other.silenced or "its branch accused hosts that served well"
        return {member.rater}
    return behind | member.lies


def _admit(head: _Member, web: Web, now: float) -> None:
    carried = _carried(head, now)
    for member in (head, *head.descendants()):
        if member.silenced:
            web.silenced[member.rater] = member.silenced
            continue
        bulletin = member.bulletin
        accusations = bulletin.accusations
        if carried is not None and member is not head:
            accusations = {topic: accusations[topic] for topic in carried[member.rater]}
        friend = Friend(
            head.rater,
            member.steps,
            bulletin.praise,
            accusations,
            bulletin.withdrawn,
            member.shields,
        )
        if other := web.friends.get(member.rater):  # it is in another branch too
            if other.accusations is not accusations:
                accusations = {**other.accusations, **accusations}
            friend = min(other, friend, key=lambda one: one.steps)._replace(accusations=accusations)
        web.friends[member.rater] = friend


def _carried(head: _Member, now: float) -> dict[str, list[Topic]] | None:
    """By rater, what gets in from beyond the head. None if all of it does."""
    heard = [member for member in head.descendants() if not member.silenced]
    if sum(len(member.bulletin.accusations) for member in heard) <= CARRIED:
        return None
    carried = defaultdict[str, list[Topic]](list)
    for rater, topic in islice(_in_turn(_offers(m, now) for m in head.behind), CARRIED):
        carried[rater].append(topic)
    return carried


def _offers(member: _Member, now: float) -> list[tuple[str, Topic]]:
    if member.silenced:
        return []
    newest = sorted(member.bulletin.accusations.items(), key=recency, reverse=True)[:CARRIED]
    own = [(member.rater, topic) for topic, word in newest if word.weight(now)]
    return list(islice(_in_turn([own, *(_offers(m, now) for m in member.behind)]), CARRIED))


def _in_turn(queues: Iterable[Sequence[T]]) -> Iterator[T]:
    """The first of each, then the second of each, and so on."""
    return (item for row in zip_longest(*queues) for item in row if item is not None)
