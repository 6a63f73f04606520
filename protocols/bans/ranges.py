"""When a range falls. An abuser uses an address for a day, and takes the next from the same range.

1. A range falls for HOSTS convicted hosts, if no single member could have made them up.
2. Beside a fallen range, the other ranges of its area count as one. Once their convicted hosts
   would bring that down, each of them falls that has any.
3. A range stands if its honest hosts outnumber its convicted ones, as at a VPN's exit.

Convictions only lapse, so each condition is given as the time until which it holds.
"""

from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest
from math import inf
from typing import NamedTuple

from protocols.addresses import subject_of
from protocols.bans.ranks import RANKS, SHOWN, Finding, Witness, circumstances
from protocols.bans.suspects import may_fall, span_of_range

HOSTS = 3
MEMBERS = 2  # that the convictions must come from, unless they are the viewer's or pinned raters'
MAX_NAMED = 256  # hosts in a finding: the latest. Each part of a range on the block list has them


Convicted = Mapping[str, Sequence[Witness]]  # by host, the convictions that count


class Range(NamedTuple):
    convicted: dict[str, list[Witness]]
    honest: set[str]  # hosts


def fallen_among(
    ranges: Mapping[int, Range], now: float, names: Mapping[str, str]
) -> dict[int, Finding]:
    """The findings against those ranges of one area that have fallen, by their numbers."""
    outnumbered = {
        number: until
        for number, one in ranges.items()
        if (until := _nth_end(_ends(one.convicted), max(len(one.honest), 1))) > now
    }
    alone = {n: min(until, _borne_out(ranges[n].convicted)) for n, until in outnumbered.items()}
    fallen = {n: until for n, until in alone.items() if until > now and may_fall(n)}
    findings = {n: _finding(n, ranges[n].convicted, "", fallen[n], now, names) for n in fallen}
    rest = [number for number in outnumbered if number not in fallen and may_fall(number)]
    if fallen and rest:
        neighbour = max(fallen, key=lambda number: (fallen[number], number))
        hosts = {host: said for n in rest for host, said in ranges[n].convicted.items()}
        together = min(fallen[neighbour], _borne_out(hosts))
        beside = f", near the blocked {_name(neighbour).removeprefix('ip:')}"
        for n in rest if together > now else ():
            until = min(together, outnumbered[n])
            findings[n] = _finding(n, ranges[n].convicted, beside, until, now, names)
    return findings


def _borne_out(convicted: Convicted) -> float:
    """Until when enough hosts are convicted, by raters that can be believed with a range."""
    by_pinned = {
        host: [one for one in said if one.friend.steps <= 1] for host, said in convicted.items()
    }
    by_member: dict[str, list[Witness]] = {}
    for said in convicted.values():
        for witness in said:
            by_member.setdefault(witness.friend.ancestor(2).rater, []).append(witness)
    independent = min(_nth_end(_ends(convicted), HOSTS), _nth_end(_ends(by_member), MEMBERS))
    return max(_nth_end(_ends(by_pinned), HOSTS), independent)


def _ends(groups: Convicted) -> list[float]:
    """When the last conviction of each group lapses."""
    return [max([one.word.ends for one in said]) for said in groups.values() if said]


def _nth_end(ends: Iterable[float], count: int) -> float:
    """Until when so many are left."""
    latest = nlargest(count, ends)
    return latest[-1] if len(latest) == count else -inf


def _finding(
    number: int,
    convicted: Convicted,
    beside: str,
    until: float,
    now: float,
    names: Mapping[str, str],
) -> Finding:
    said = [witness for witnesses in convicted.values() for witness in witnesses]
    said.sort(key=lambda one: (one.friend.steps, -one.word.at, one.friend.rater))
    by_rater = {witness.friend: witness for witness in reversed(said)}
    witnesses = [by_rater[friend] for friend in dict.fromkeys(one.friend for one in said)]
    nearest = sorted(min(one.friend.steps for one in ones) for ones in convicted.values())
    basis = RANKS[min(nearest[:HOSTS][-1], 2)]
    latest = nlargest(MAX_NAMED, zip(_ends(convicted), convicted, strict=True))
    hosts = tuple(sorted(host for _, host in latest))
    shown = ", ".join(host.removeprefix("ip:") for host in hosts[:HOSTS])
    shown += f" and {len(convicted) - HOSTS:,} more" if len(hosts) > HOSTS else ""
    name = _name(number)
    reason = f"its range {name.removeprefix('ip:')}{beside}{',' * bool(beside)} holds the convicted"
    reason += f" {shown}{circumstances(witnesses, now, names)}"
    lapses = None if until == inf else until
    return Finding(reason, basis, witnesses[:SHOWN], lapses, range=name, hosts=hosts)


def _name(number: int) -> str:
    (network,) = span_of_range(number).networks()
    return subject_of(network)
