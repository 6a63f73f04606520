"""Weighing the words of the viewer and of its friends, rank by rank."""

import re
from collections.abc import Mapping, Sequence

from protocols.identity import SHORT_ID
from protocols.limits import DAY, HORIZON, HOUR
from protocols.models.blocking.case import DOUBT, ENOUGH, Basis, Finding, Viewer, Witness
from protocols.models.blocking.friends import Web
from protocols.records.words import Word

NO_BAD_RATING = "nobody has rated it bad"
SHOWN = 8  # witnesses of a block


def weigh(viewer: Viewer, web: Web, words: Mapping[str, Word]) -> Finding:
    """`words` are by rater, and those of raters beyond the pinned ones must have been carried."""
    ranks: dict[Basis, list[Witness]] = {"own": [], "pinned": [], "vouched": []}
    for rater, word in words.items():
        if rater == viewer.name:
            ranks["own"].append(Witness(rater, word))
        elif (friend := web.friends.get(rater)) and friend.steps == 1:
            ranks["pinned"].append(Witness(rater, word))
        elif friend and not (word.defends and friend.shields):
            ranks["vouched"].append(Witness(rater, word, friend.through))
    accusers: list[Witness] = []
    who = []
    against = 0.0
    for rank, heard in ranks.items():
        accusing = [one for one in heard if one.word.accuses and one.word.weight(viewer.now)]
        defending = [one for one in heard if one.word.defends]
        accusers += sorted(accusing, key=lambda one: (-one.word.at, one.rater))
        who += [_who(rank, len(accusing))] if accusing else []
        against += _weight(accusing, viewer.now)
        # Anyone who is vouched for can add raters, so numbers overrule no defender among them.
        doubt = DOUBT if rank == "vouched" else max(DOUBT, against / 2)
        if _weight(defending, viewer.now) >= doubt:
            reason = f"{_who(rank, len(defending))} rated it good"
            return Finding(reason, defended=True, weight=against)
        if against >= ENOUGH:
            return block(viewer, rank, " and ".join(who), accusers)
    if not who:
        return Finding("its bad ratings have lapsed, or good ones outweigh them")
    shortfall = f"the evidence is too old or too thin ({against:.2f}; a block needs {ENOUGH})"
    return Finding(f"{' and '.join(who)} rated it bad, but {shortfall}", weight=against)


def block(viewer: Viewer, basis: Basis, who: str, accusers: Sequence[Witness]) -> Finding:
    latest = max(accusers, key=lambda one: one.word.at)
    causes = ", ".join(sorted({one.word.cause for one in accusers if one.word.cause}))
    reason = (
        f"{who} rated it bad{f' ({causes})' * bool(causes)}, {_ago(viewer.now - latest.word.at)}"
    )
    if through := accusers[0].through:
        reason += f", through {viewer.names.get(through, through[:SHORT_ID])}"
    until = _lapse([one.word for one in accusers], viewer.now)
    return Finding(reason, basis, accusers[:SHOWN], until, weight=_weight(accusers, viewer.now))


def _weight(witnesses: Sequence[Witness], now: float) -> float:
    return sum(one.word.weight(now) for one in witnesses)


def _lapse(words: Sequence[Word], now: float) -> float | None:
    """When the weights, each falling evenly to nothing, no longer add up to ENOUGH."""
    if any(word.lasting for word in words):
        return None
    ends = []
    total = 0.0
    dates = 0.0
    for word in sorted(words, key=lambda word: -word.at):  # it lasts while its newest words do
        total += word.bad
        dates += word.bad * word.at
        ends.append(HORIZON + (dates - ENOUGH * HORIZON) / total)
    return max(*ends, now)


def _who(rank: Basis, count: int) -> str:
    raters = f"{count} rater{'s' * (count != 1)}"
    whose = "you pinned" if rank == "pinned" else "your friends vouch for"
    return "you" if rank == "own" else f"{raters} that {whose}"


def without_age(reason: str) -> str:
    """A ruling's reason, for one who keeps it."""
    return re.sub(r", (just now|[0-9]+ (day|hour|minute)s? ago)", "", reason, count=1)


def _ago(seconds: float) -> str:
    for unit, length in (("day", DAY), ("hour", HOUR), ("minute", 60)):
        if (count := int(seconds // length)) > 0:
            return f"{count} {unit}{'s' * (count != 1)} ago"
    return "just now"
