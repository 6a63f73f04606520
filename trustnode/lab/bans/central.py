"""The rival: one list that everybody follows, and that nobody lies to.

It bans a convicted host for 30 days, and a range for 30 days once three of its hosts are banned.
"""

from collections import Counter
from typing import NamedTuple

from trustnode.lab.bans.scores import Metrics, Score
from trustnode.lab.bans.sightings import Days, Sighting

_DAYS = 30
_HOSTS = 3


class _Bans(NamedTuple):
    hosts: dict[Sighting, int]  # the last day of each
    ranges: dict[int, int]


def central_rule(days: Days) -> Metrics:
    score = Score(len(days))
    bans = _Bans({}, {})
    for number, day in enumerate(days):
        convicted = []
        for sighting in day:
            host = sighting._replace(is_new=True)
            is_refused = host in bans.hosts or host.range in bans.ranges
            score.count(number, sighting, is_refused)
            convicted += [] if is_refused else [host]
        bans.hosts.update(dict.fromkeys(convicted, number + _DAYS))
        counts = Counter(host.range for host in bans.hosts)
        bans.ranges.update(
            {h.range: number + _DAYS for h in convicted if counts[h.range] >= _HOSTS}
        )
        bans = _Bans(
            {host: last for host, last in bans.hosts.items() if last > number},
            {one: last for one, last in bans.ranges.items() if last > number},
        )
        if score.is_counting_day(number):
            score.count_blocks(bans.hosts, bans.ranges.keys())
    return score.metrics()
