"""Blocks ranges. An abuser uses an address for a day, and takes the next from the same range.

1. A range is blocked for HOSTS convicted hosts, if no single source could have made them up.
2. Beside a blocked range, the other ranges of its area count as one. Once their convicted hosts
   would block that one, each of them that has any is blocked.
3. A range stays open if its honest hosts outnumber its convicted ones, as at a VPN's exit.

Convictions only lapse, so each condition is given as the time until which it holds.
"""

from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest
from math import inf
from typing import NamedTuple

from protocols.addresses import subject_of
from protocols.bans.ranks import RANKS, SHOWN, Finding, Witness, circumstances
from protocols.bans.subjects import may_block, span_of_range

HOSTS = 3
SOURCES = 2  # that the convictions must come from, unless they are the viewer's or pinned raters'
MAX_NAMED = 256  # hosts in a finding: the latest. Each part of a range on the block list has them


Convicted = Mapping[str, Sequence[Witness]]  # by host, the convictions that count


class RangeHosts(NamedTuple):
    convicted: dict[str, list[Witness]]
    honest: set[str]  # hosts


def blocked_among(
    ranges: Mapping[int, RangeHosts], now: float, names: Mapping[str, str]
) -> dict[int, Finding]:
    """Returns the findings against the blocked ranges of one area, by their numbers."""
    outnumbered = {
        number: until
        for number, one in ranges.items()
        if (until := _nth_end(_ends(one.convicted), max(len(one.honest), 1))) > now
    }
    alone = {
        n: min(until, _confirmed_until(ranges[n].convicted)) for n, until in outnumbered.items()
    }
    blocked = {n: until for n, until in alone.items() if until > now and may_block(n)}
    findings = {n: _finding(n, ranges[n].convicted, "", blocked[n], now, names) for n in blocked}
    rest = [number for number in outnumbered if number not in blocked and may_block(number)]
    if blocked and rest:
        neighbour = max(blocked, key=lambda number: (blocked[number], number))
        hosts = {host: said for n in rest for host, said in ranges[n].convicted.items()}
        together = min(blocked[neighbour], _confirmed_until(hosts))
        beside = f", near the blocked {_name(neighbour).removeprefix('ip:')}"
        for n in rest if together > now else ():
            until = min(together, outnumbered[n])
            findings[n] = _finding(n, ranges[n].convicted, beside, until, now, names)
    return findings


def _confirmed_until(convicted: Convicted) -> float:
    """Returns until when enough hosts are convicted, by raters that can be believed in that."""
    by_pinned = {
        host: [one for one in said if one.friend.steps <= 1] for host, said in convicted.items()
    }
    by_source: dict[str, list[Witness]] = {}
    for said in convicted.values():
        for witness in said:
            by_source.setdefault(witness.friend.source.rater, []).append(witness)
    independent = min(_nth_end(_ends(convicted), HOSTS), _nth_end(_ends(by_source), SOURCES))
    return max(_nth_end(_ends(by_pinned), HOSTS), independent)


def _ends(groups: Convicted) -> list[float]:
    """Returns when the last conviction of each group lapses."""
    return [max([one.opinion.ends for one in said]) for said in groups.values() if said]


def _nth_end(ends: Iterable[float], count: int) -> float:
    """Returns until when so many are left."""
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
    said.sort(key=lambda one: (one.friend.steps, -one.opinion.at, one.friend.rater))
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
