"""How well a way of blocking did against the abusers of a swarm, and how much it blocked."""

from collections import Counter
from collections.abc import Iterable, Set
from statistics import fmean

from protocols.bans.suspects import span_of_range
from trustnode.lab.bans.sightings import WARM_UP, Sighting

ATTACKED = 30  # the last days of a run, in which the attackers act

Metrics = dict[str, float | None]


class Shares:
    def __init__(self) -> None:
        self._met = Counter[str]()
        self._refused = Counter[str]()

    def count(self, kind: str, is_refused: bool) -> None:
        self._met[kind] += 1
        self._refused[kind] += is_refused

    def refused(self, kind: str) -> float | None:
        return self._refused[kind] / self._met[kind] if self._met[kind] else None


class Score:
    def __init__(self, days: int) -> None:
        self._days = days
        self._shares = Shares()
        self._ranges: list[int] = []
        self._addresses = 0

    def count(self, day: int, sighting: Sighting, is_refused: bool) -> None:
        if sighting.is_new and day >= WARM_UP:
            self._shares.count("ipv6" if sighting.is_ipv6 else "ipv4", is_refused)
            if day >= self._days - ATTACKED and not sighting.is_ipv6:
                self._shares.count("attacked", is_refused)

    def is_counting_day(self, day: int) -> bool:
        """What is blocked is counted at the end of the last day, and of every seventh before."""
        return day >= WARM_UP and (self._days - 1 - day) % 7 == 0

    def count_blocks(self, hosts: Iterable[Sighting], ranges: Set[int]) -> None:
        """Only those of IPv4 count."""
        fallen = sum(span_of_range(number).version == 4 for number in ranges)
        alone = {one.host for one in hosts if not one.is_ipv6 and one.range not in ranges}
        self._ranges.append(fallen)
        self._addresses = 256 * fallen + len(alone)

    def metrics(self) -> Metrics:
        return {
            "refused": self._shares.refused("ipv4"),
            "refused_last_month": self._shares.refused("attacked"),
            "refused_ipv6": self._shares.refused("ipv6"),
            "ranges": self._ranges[-1],
            "mean_ranges": fmean(self._ranges),
            "addresses": self._addresses,
        }
