"""The honest hosts of a swarm. No list of abusers has any, so they are always made up."""

from collections import Counter
from ipaddress import IPv4Address
from random import Random

from trustnode.lab.bans.scenarios import Swarm
from trustnode.lab.bans.sightings import Days, random_address

_EXITS = 20
_ABUSERS_AT_AN_EXIT = range(3, 13)  # over the days in which honest hosts are met


class HonestHosts:
    def __init__(self, swarm: Swarm, days: Days, met_from: int, random: Random) -> None:
        self._swarm = swarm
        self._random = random
        self._abusers = {sighting.host for day in days for sighting in day}
        ipv4 = [[one for one in day if not one.is_ipv6] for day in days]
        self._ranges = sorted({one.range for day in ipv4 for one in day})
        late = Counter(number for _, number in {one[:2] for day in ipv4[met_from:] for one in day})
        shared = sorted(number for number, count in late.items() if count in _ABUSERS_AT_AN_EXIT)
        self._exits = random.sample(shared, min(_EXITS, len(shared)))
        self.hosts = [self._new_host() for _ in range(swarm.honest)]

    def next_day(self) -> None:
        for _ in range(round(self._swarm.turnover * len(self.hosts))):
            self.hosts[self._random.randrange(len(self.hosts))] = self._new_host()

    def _new_host(self) -> str:
        random, swarm = self._random, self._swarm
        number = random_address(random)
        draw = random.random()
        if draw < swarm.exits + swarm.neighbours:
            ranges = self._exits if draw < swarm.exits else self._ranges
            number = random.choice(ranges) << 8 | number & 255 if ranges else number
        host = f"ip:{IPv4Address(number)}"
        return self._new_host() if host in self._abusers else host
