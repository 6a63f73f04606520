"""Telling the user when a friend is not heard in full, or seems not to deserve it."""

import logging
from collections.abc import Iterable, Mapping

from protocols.bans.floods import DAILY
from protocols.bans.web import MAX_BEHIND, MAX_FRIENDS, STEPS, Friend
from protocols.identity import SHORT_ID
from protocols.limits import FRONT_PRAISE, MAX_ACCUSATIONS

log = logging.getLogger("trustnode")


def warnings_of(friend: Friend) -> dict[str, str]:
    """Sentences about it, by their kind. Being silenced is not among them."""
    warnings = {}
    if friend.floods:
        warnings["held"] = (
            f"{len(friend.held):,} of its bans are held, since over {DAILY:,} came in a day"
        )
    if friend.cut:
        warnings["cut"] = (
            f"its {len(friend.cut):,} oldest bans are cut off, since a member and all behind it "
            f"bring in at most {MAX_ACCUSATIONS:,}"
        )
    elif friend.accusations >= MAX_ACCUSATIONS:
        warnings["full"] = f"its bulletin has room for only {MAX_ACCUSATIONS:,} of its bans"
    if friend.muted:
        warnings["muted"] = (
            f"its {len(friend.muted):,} oldest good ratings are cut off, since a member and all "
            f"behind it bring in at most {FRONT_PRAISE}"
        )
    if friend.unheard:
        warnings["unheard"] = f"{friend.unheard:,} of its vouches are not heard, {_bound(friend)}"
    if friend.errs and not friend.silenced:
        warnings["errs"] = f"{friend.errs}; it is heard only because you chose it"
    if friend.frames:
        warnings["frames"] = (
            "too many of its convictions lie close together, so no range falls by them"
        )
    if friend.shields:
        who = "it" if friend.member is friend else "it or others of its member"
        warnings["shields"] = f"its praise is ignored, since {who} praised hosts that you convicted"
    return warnings


def _bound(friend: Friend) -> str:
    if friend.steps >= STEPS:
        return f"since vouching carries {STEPS} steps"
    return (
        f"for lack of room (at most {MAX_BEHIND:,} raters behind a member and {MAX_FRIENDS:,} in "
        "all, or fewer if their bulletins are long)"
    )


class Warner:
    """Logs each warning when it begins."""

    def __init__(self) -> None:
        self._given: set[tuple[str, str]] = set()  # rater, kind

    def look(self, friends: Iterable[Friend], names: Mapping[str, str]) -> None:
        given = set()
        for friend in friends:
            warnings = warnings_of(friend)
            if friend.silenced:
                warnings["silenced"] = f"it is silenced: {friend.silenced}"
            for kind, text in warnings.items():
                given.add((friend.rater, kind))
                if (friend.rater, kind) not in self._given:
                    short = friend.rater[:SHORT_ID]
                    advice = f"; `trustnode accept {short}` lets them in" * (kind == "held")
                    log.warning("friend %s: %s%s", names.get(friend.rater, short), text, advice)
        self._given = given
