"""Plays the honest hosts and the attacker of a simulated swarm."""

from collections import Counter
from collections.abc import Sequence
from ipaddress import IPv4Address
from random import Random

from protocols.records.ratings import BITTORRENT
from trustnode.lab.bans.scenarios import SwarmScenario
from trustnode.lab.bans.sightings import AbuserSighting, Days, random_address
from trustnode.ledger import Ledger

_EXITS = 20
_ABUSERS_AT_AN_EXIT = range(3, 13)  # over the days in which honest hosts are met


class HonestPopulation:
    """No list of abusers has honest hosts, so these are always made up."""

    def __init__(self, swarm: SwarmScenario, days: Days, met_from: int, random: Random) -> None:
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


class SwarmAttacker:
    """It knows every honest host, and every abuser before anyone has met it."""

    def __init__(self, swarm: SwarmScenario, ledger: Ledger, random: Random, pinned: str) -> None:
        self.victims: set[str] = set()
        self._days = 0
        self._swarm = swarm
        self._ledger = ledger
        self._random = random
        leader = pinned if swarm.attacker == "thief" else "liar 0"
        self._liars = [leader, *(f"liar {n}" for n in range(1, swarm.liars))]
        if swarm.attacker == "member":
            ledger.vouch(pinned, leader)
        for liar in self._liars[1:]:
            ledger.vouch(leader, liar)

    def start_day(
        self, honest: Sequence[str], coming: Sequence[AbuserSighting], now: float
    ) -> None:
        self._days += 1
        is_slandering = self._days <= self._swarm.slander_days
        victims = self._random.sample(honest, self._swarm.slandered * is_slandering)
        self.victims.update(victims)
        for victim in victims:
            self._report(victim, 0.0, now)
        for abuser in coming:
            if self._random.random() < self._swarm.shields:
                self._report(abuser.host, 1.0, now)

    def follow_conviction(self, abuser: AbuserSighting, now: float) -> None:
        """Repeats a true accusation, to hide the false ones, and frames hosts of its range."""
        if self._swarm.slandered:
            self._report(abuser.host, 0.0, now)
        for last in () if abuser.is_ipv6 else self._random.sample(range(256), self._swarm.framed):
            self._report(f"ip:{IPv4Address(abuser.range << 8 | last)}", 0.0, now)

    def _report(self, host: str, score: float, at: float) -> None:
        liar = self._random.choice(self._liars)
        cause = None if score else "drain"
        self._ledger.report(liar, host, score, context=BITTORRENT, at=at, cause=cause)
