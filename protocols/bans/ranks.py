"""Weighs the opinions of one host.

The viewer, its pinned raters and the rest are heard in that order, and the first of these *ranks*
with a clear opinion decides.
"""

import re
from collections.abc import Mapping, Sequence
from math import inf
from typing import Literal, NamedTuple

from protocols.bans.friends import Friend
from protocols.identity import SHORT_ID
from protocols.limits import DAY, HORIZON, HOUR
from protocols.plurals import counted
from protocols.records.opinions import OLDER, Opinion, freshness

ENOUGH = 0.75  # the weight that a block takes: one fresh rating has 1
DOUBT = 0.25  # the weight of good ratings that makes a defence
SHOWN = 8  # witnesses of a block

Basis = Literal["own", "pinned", "vouched"]
RANKS: tuple[Basis, ...] = "own", "pinned", "vouched"

_AGE = re.compile(r", (just now|[0-9]+ (day|hour|minute)s? ago)")


class Witness(NamedTuple):
    friend: Friend
    opinion: Opinion

    @property
    def rank(self) -> Basis:
        return RANKS[min(self.friend.steps, 2)]

    @property
    def through(self) -> str | None:
        """Returns the pinned rater that leads to it."""
        return self.friend.through.rater if self.friend.through else None


class Finding(NamedTuple):
    reason: str
    basis: Basis | None = None  # the rank that blocks it, if one does
    witnesses: Sequence[Witness] = ()  # of a block
    until: float | None = None  # when a block lapses; None if it lasts
    weight: float = 0.0  # against it
    defended: bool = False  # by a witness whose praise acquits it
    context: str | None = None
    range: str | None = None  # if it is blocked with its range
    hosts: tuple[str, ...] = ()  # the convicted ones, for which that range is blocked

    @property
    def blocked(self) -> bool:
        return self.basis is not None


UNACCUSED = Finding("neither you nor your friends have rated it bad")


def weigh(
    witnesses: Sequence[Witness], context: str, now: float, names: Mapping[str, str]
) -> Finding:
    """Returns the finding of witnesses that are all different. `names` are the user's for peers."""
    opinion = witnesses[0].opinion if len(witnesses) == 1 else None
    if opinion and opinion.accuses and (weight := opinion.weight(now)) >= ENOUGH:
        rank = witnesses[0].rank  # most bans take this short cut
        return _block(rank, _who(witnesses), witnesses, weight, context, now, names)
    if not any(one.opinion.accuses for one in witnesses):
        return UNACCUSED
    ranks: dict[Basis, list[Witness]] = {}
    for witness in sorted(witnesses, key=_nearest_first):
        ranks.setdefault(witness.rank, []).append(witness)
    accusers: list[Witness] = []
    who = []
    against = 0.0
    for rank, heard in ranks.items():
        if accusing := [one for one in heard if one.opinion.accuses and now < one.opinion.ends]:
            accusers += accusing
            who.append(_who(accusing))
            against += _weight(accusing, now)
        # Anyone who is vouched for can add raters, so numbers overrule no defender among them.
        doubt = DOUBT if rank == "vouched" else max(DOUBT, against / 2)
        defending = [one for one in heard if one.opinion.defends]
        if defending and _weight(defending, now) >= doubt:
            reason = f"{_who(defending)} rated it good"
            return Finding(reason, weight=against, defended=True, context=context)
        if against >= ENOUGH:
            return _block(rank, " and ".join(who), accusers, against, context, now, names)
    if not who:
        return Finding("its bad ratings have lapsed", context=context)
    shortfall = f"the evidence is too old or too thin ({against:.2f}; a block needs {ENOUGH})"
    reason = f"{' and '.join(who)} rated it bad, but {shortfall}"
    return Finding(reason, weight=against, context=context)


def joined(one: Opinion, other: Opinion) -> Opinion:
    """Joins a rater's opinions of an IPv6 address and of its /64."""
    earlier, later = sorted(
        [one, other], key=lambda opinion: (opinion.lasting, opinion.at, opinion.accuses)
    )
    share = 0.0 if later.lasting else OLDER * freshness(earlier.at, later.at)
    good = later.good + share * earlier.good
    bad = later.bad + share * earlier.bad
    return later._replace(good=good, bad=bad, cause=later.cause or earlier.cause)


def circumstances(accusers: Sequence[Witness], now: float, names: Mapping[str, str]) -> str:
    """Returns the end of a block's reason: the causes, how long ago, and through whom."""
    causes = ", ".join(sorted({one.opinion.cause for one in accusers if one.opinion.cause}))
    text = f" ({causes})" if causes else ""
    text += f", {_ago(now - max([one.opinion.at for one in accusers]))}"
    if through := accusers[0].through:
        text += f", through {names.get(through, through[:SHORT_ID])}"
    return text


def without_age(reason: str) -> str:
    """Takes out of a reason how long ago it was, so that the reason stays true."""
    return _AGE.sub("", reason, count=1)


def _block(
    rank: Basis,
    who: str,
    accusers: Sequence[Witness],
    weight: float,
    context: str,
    now: float,
    names: Mapping[str, str],
) -> Finding:
    reason = f"{who} rated it bad{circumstances(accusers, now, names)}"
    until = _lapse([one.opinion for one in accusers], now)
    return Finding(reason, rank, accusers[:SHOWN], until, weight, False, context)


def _nearest_first(witness: Witness) -> tuple[int, int, str]:
    return min(witness.friend.steps, 2), -witness.opinion.at, witness.friend.rater


def _weight(witnesses: Sequence[Witness], now: float) -> float:
    return sum([one.opinion.weight(now) for one in witnesses])


def _lapse(opinions: Sequence[Opinion], now: float) -> float | None:
    """Returns when no conviction is left, and the fading weights no longer add up to ENOUGH."""
    ends = [now]
    total = 0.0
    dates = 0.0
    for opinion in sorted(opinions, key=lambda one: -one.at):  # a block lasts while the newest do
        if opinion.lasting or opinion.convicts:
            ends.append(opinion.ends)
        else:
            total += opinion.bad
            dates += opinion.bad * opinion.at
            ends.append(HORIZON + (dates - ENOUGH * HORIZON) / total)
    return None if inf in ends else max(ends)


def _who(witnesses: Sequence[Witness]) -> str:
    """Names some witnesses of one rank."""
    rank, count = witnesses[0].rank, len(witnesses)
    if rank == "own":
        return "you"
    if rank == "pinned":
        return f"{counted(count, 'rater')} that you pinned"
    members = sum(one.friend.is_member for one in witnesses)
    kinds = [f"{counted(members, 'member')} of your community"] if members else []
    if members < count:
        kinds.append(f"{counted(count - members, 'rater')} that your friends vouch for")
    return " and ".join(kinds)


def _ago(seconds: float) -> str:
    for unit, length in (("day", DAY), ("hour", HOUR), ("minute", 60)):
        if (count := int(seconds // length)) > 0:
            return f"{count} {unit}{'s' * (count != 1)} ago"
    return "just now"
