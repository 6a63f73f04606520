"""Tells the user when a friend is not heard in full, or seems not to deserve it."""

import logging
from collections.abc import Set

from protocols.bans.floods import DAILY
from protocols.bans.friends import Friend
from protocols.bans.places import MAX_BEHIND, MAX_FRIENDS, STEPS
from protocols.bans.policy import Policy
from protocols.identity import SHORT_ID
from protocols.limits import FRONT_PRAISE, MAX_ACCUSATIONS

log = logging.getLogger("trustnode")


def warnings_of(friend: Friend) -> dict[str, str]:
    """Returns sentences about it, by their kind. Being silenced is not among them."""
    warnings = {}
    if friend.floods:
        warnings["held"] = (
            f"{len(friend.held):,} of its bans are held, since over {DAILY:,} came in a day"
            if friend.branch is friend
            else f"{len(friend.held):,} of its bans are held, since they are beyond its share of "
            f"the {DAILY:,} that its branch may add in a day"
        )
    if friend.cut:
        warnings["cut"] = (
            f"its {len(friend.cut):,} oldest bans are cut off, since its branch "
            f"brings in at most {MAX_ACCUSATIONS:,}"
        )
    elif friend.accusations >= MAX_ACCUSATIONS:
        warnings["full"] = f"its bulletin has room for only {MAX_ACCUSATIONS:,} of its bans"
    if friend.muted:
        warnings["muted"] = (
            f"its {len(friend.muted):,} oldest good ratings are cut off, since its branch "
            f"brings in at most {FRONT_PRAISE}"
        )
    if friend.unheard:
        whom = "vouches and guests" if friend.is_member else "vouches"
        warnings["unheard"] = f"{friend.unheard:,} of its {whom} are not heard, {_bound(friend)}"
    if friend.discredited and not friend.silenced:
        warnings["discredited"] = f"{friend.discredited}; it is heard only because you chose it"
    if friend.frames_ranges:
        warnings["frames"] = (
            "too many of its convictions lie close together, so they block no range"
        )
    if friend.praises_abusers:
        who = "it" if friend.branch is friend else "it or others of its branch"
        warnings["shields"] = f"its praise is ignored, since {who} praised hosts that you convicted"
    return warnings


def _bound(friend: Friend) -> str:
    if friend.steps >= STEPS:
        return f"since vouching carries {STEPS} steps"
    return (
        f"for lack of room (at most {MAX_BEHIND:,} raters in a branch and {MAX_FRIENDS:,} in "
        "all, or fewer if their bulletins are long)"
    )


def log_new_warnings(policy: Policy, given: Set[tuple[str, str]]) -> Set[tuple[str, str]]:
    """Logs those that were not `given`, and returns all that hold, each as its rater and kind."""
    holding = set()
    for rater, friend in policy.friends.items():
        warnings = warnings_of(friend)
        if friend.silenced and not friend.unpinned:
            warnings["silenced"] = f"it is silenced: {friend.silenced}"
        for kind, text in warnings.items():
            holding.add((rater, kind))
            if (rater, kind) not in given:
                short = rater[:SHORT_ID]
                advice = f"; `trustnode accept {short}` lets them in" * (kind == "held")
                log.warning("friend %s: %s%s", policy.judge.names.get(rater, short), text, advice)
    return holding
