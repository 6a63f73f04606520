"""Holding back a sudden mass of bans, as after a stolen key or a broken detector.

Dates can be forged, so a ban counts as added no earlier than the viewer last heard its rater.
Only the excess is held, unless the rater's accusations prove false: then that whole day's are.
"""

from collections.abc import Mapping

from protocols.bans.web import Friend
from protocols.limits import DAY, HOUR
from protocols.records.ratings import Topic
from protocols.records.words import Word

DAILY = 2000  # new bans by one member; all the reporters of PBH-BTN together list about 120
TRICKLE = 100  # for a rater with bans on hold, and kept for a member whatever those behind it add

Intake = dict[int, int]  # a member's new bans that were let in, by hour


def hold_excess(
    friend: Friend, changes: Mapping[Topic, Word | None], intake: Intake, since: float, now: float
) -> None:
    """Counts the new bans into the intake of the friend's member. Those that do not fit are held.

    Call it before the friend has the changes.
    """
    added = []
    for topic, word in changes.items():
        if word and word.accuses:
            at = min(max(word.at, since), now)
            old = friend.words.find(*topic)
            if at < word.ends and not (old and old.accuses and at < old.ends):
                friend.held.discard(topic)  # one that had lapsed
                added.append((at, word.at, topic))
    most = DAILY if friend.member is friend else DAILY - TRICKLE
    floods = friend.floods
    for at, _, topic in sorted(added):
        hour = int(at // HOUR)
        for old_hour in [other for other in intake if abs(other - hour) >= 24]:
            del intake[old_hour]
        if sum(intake.values()) < (TRICKLE if floods else most):
            intake[hour] = intake.get(hour, 0) + 1
        else:
            friend.held.add(topic)
            floods = True


def is_crowded(intake: Intake, now: float) -> bool:
    return sum(count for hour, count in intake.items() if now / HOUR - hour < 24) >= DAILY / 2


def rest_of_flood(friend: Friend) -> set[Topic]:
    """The bans that were let in on the day of its latest held one."""
    day = max(friend.words[topic].at for topic in friend.held) - DAY
    return {t for t, word in friend.words.items() if word.accuses and word.at > day} - friend.held
