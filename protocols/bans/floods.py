"""Holds back a sudden mass of bans, as after a stolen key or a broken detector.

Dates can be forged, so a ban counts as added no earlier than the viewer last heard its rater.
Only the excess is held, unless the rater's accusations prove false: then that whole day's are.
"""

from collections.abc import Mapping

from protocols.bans.friends import Friend, Intake
from protocols.limits import DAY, HOUR
from protocols.records.opinions import Opinion
from protocols.records.ratings import Topic

DAILY = 2000  # new bans in one branch; all the reporters of PBH-BTN together list about 120
TRICKLE = 100  # for a rater with bans on hold, and kept for a head whatever those behind it add
SIDE_SHARE = 0.75  # of what may come through a fork of invitations, the most that one side takes
_FORKS = 4  # on the way to a member, at which that holds


def hold_excess(
    friend: Friend, changes: Mapping[Topic, Opinion | None], since: float, now: float
) -> None:
    """Counts the new bans into the intake of the friend's branch. Those that do not fit are held.

    Call it before the friend has the changes.
    """
    added = []
    for topic, opinion in changes.items():
        if opinion and opinion.accuses:
            at = min(max(opinion.at, since), now)
            old = friend.opinions.find(*topic)
            if at < opinion.ends and not (old and old.accuses and at < old.ends):
                friend.held.discard(topic)  # one that had lapsed
                added.append((at, opinion.at, topic))
    most = DAILY if friend.branch is friend else DAILY - TRICKLE
    intakes = [one.intake for one in counted_at(friend)]
    floods = friend.floods
    for at, _, topic in sorted(added):
        hour = int(at // HOUR)
        counts = [_day_of(intake, hour) for intake in intakes]
        fits = all(count < most * SIDE_SHARE**forks for forks, count in enumerate(counts))
        if fits and not (floods and counts[-1] >= TRICKLE):
            for intake in intakes:
                intake[hour] = intake.get(hour, 0) + 1
        else:
            friend.held.add(topic)
            floods = True


def counted_at(friend: Friend) -> list[Friend]:
    """Returns those whose intake has its bans: the head, and the members after the first forks.

    A branch may hold a whole community, so a flood on one side must leave room for the others.
    """
    sides = []
    while friend.via and friend is not friend.branch:
        if friend.is_member and len(friend.via.behind) > 1:
            sides.append(friend)
        friend = friend.via
    return [friend, *reversed(sides[-_FORKS:])]


def _day_of(intake: Intake, hour: int) -> int:
    """Counts the bans of the day around that hour, and forgets the others."""
    for old_hour in [other for other in intake if abs(other - hour) >= 24]:
        del intake[old_hour]
    return sum(intake.values())


def is_crowded(intake: Intake, now: float) -> bool:
    """Says whether half of the day's room for new bans is used."""
    return sum(count for hour, count in intake.items() if now / HOUR - hour < 24) >= DAILY / 2


def hold_rest_of_flood(friend: Friend) -> set[Topic]:
    """Holds the bans that were let in on the day of its latest held one, and returns them."""
    day = max(friend.opinions[topic].at for topic in friend.held) - DAY
    bans = {topic for topic, one in friend.opinions.items() if one.accuses and one.at > day}
    rest = bans - friend.held
    friend.held |= rest
    friend.shares = None
    friend.whole_flood_is_held = True
    return rest
