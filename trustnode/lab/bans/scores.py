"""Scores a way of blocking against a swarm's abusers, and plays the rival: a central list."""

from collections import Counter
from collections.abc import Iterable, Set
from statistics import fmean

from protocols.bans.subjects import span_of_range
from trustnode.lab.bans.sightings import WARM_UP, AbuserSighting, Days
from trustnode.lab.metrics import Averages, Metrics

ATTACK_DAYS = 30  # the last days of a run, in which the attacker acts
_CENTRAL_DAYS = 30  # that a ban of the central list lasts
_CENTRAL_HOSTS = 3  # banned hosts, at which it bans their range


class BlockingScore:
    def __init__(self, days: int) -> None:
        self._days = days
        self._refused = Averages()
        self._ranges: list[int] = []
        self._addresses = 0

    def count(self, day: int, sighting: AbuserSighting, is_refused: bool) -> None:
        if sighting.is_new and day >= WARM_UP:
            self._refused.add("ipv6" if sighting.is_ipv6 else "ipv4", is_refused)
            if day >= self._days - ATTACK_DAYS and not sighting.is_ipv6:
                self._refused.add("attacked", is_refused)

    def is_counting_day(self, day: int) -> bool:
        """What is blocked is counted at the end of the last day, and of every seventh before."""
        return day >= WARM_UP and (self._days - 1 - day) % 7 == 0

    def count_blocks(self, hosts: Iterable[AbuserSighting], ranges: Set[int]) -> None:
        """Notes the blocked IPv4 hosts and ranges."""
        ipv4_ranges = sum(span_of_range(number).version == 4 for number in ranges)
        alone = {one.host for one in hosts if not one.is_ipv6 and one.range not in ranges}
        self._ranges.append(ipv4_ranges)
        self._addresses = 256 * ipv4_ranges + len(alone)

    def metrics(self) -> Metrics:
        return {
            "refused": self._refused["ipv4"],
            "refused_last_month": self._refused["attacked"],
            "refused_ipv6": self._refused["ipv6"],
            "ranges": self._ranges[-1],
            "mean_ranges": fmean(self._ranges),
            "addresses": self._addresses,
        }


def central_rule(days: Days) -> Metrics:
    """Returns the score of one list that everybody follows, and that nobody lies to."""
    score = BlockingScore(len(days))
    hosts: dict[AbuserSighting, int] = {}  # the banned ones, with the last day of each ban
    ranges: dict[int, int] = {}
    for day, sightings in enumerate(days):
        convicted = []
        for sighting in sightings:
            host = sighting._replace(is_new=True)
            is_refused = host in hosts or host.range in ranges
            score.count(day, sighting, is_refused)
            convicted += [] if is_refused else [host]
        hosts |= dict.fromkeys(convicted, day + _CENTRAL_DAYS)
        counts = Counter(host.range for host in hosts)
        crowded = [host.range for host in convicted if counts[host.range] >= _CENTRAL_HOSTS]
        ranges |= dict.fromkeys(crowded, day + _CENTRAL_DAYS)
        hosts = {host: last for host, last in hosts.items() if last > day}
        ranges = {number: last for number, last in ranges.items() if last > day}
        if score.is_counting_day(day):
            score.count_blocks(hosts, ranges.keys())
    return score.metrics()
